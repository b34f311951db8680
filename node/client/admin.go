package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	api "example.com/consus/protocol/consus/consusv1"
)

// Status returns the view of the first server that answers.
func (c *Client) Status(ctx context.Context) (status *api.StatusResponse, err error) {
	err = c.anyServer(ctx, func(ctx context.Context, s server) (err error) {
		status, err = s.Status(ctx, &api.StatusRequest{})
		return err
	})
	return status, err
}

// Change asks the coordinator for a change, and returns the number of the
// configuration that holds it. Data moves afterwards, until Status says that the
// cluster has settled. The error is ErrDeclined if the coordinator says no, and
// ErrUnknownOutcome if it has not answered.
func (c *Client) Change(ctx context.Context, change *api.ChangeRequest) (epoch uint64, err error) {
	request := &api.ChangeRequest{Id: change.GetId(), Change: change.GetChange()}
	if request.Id == "" {
		request.Id = rand.Text()
	}
	err = c.anyServer(ctx, func(ctx context.Context, s server) error {
		answer, err := s.Change(ctx, request)
		epoch = answer.GetEpoch()
		return err
	})
	if errors.Is(err, ErrUnavailable) {
		err = fmt.Errorf("%w: the change may yet be made: %s", ErrUnknownOutcome, err.Error())
	}
	return epoch, err
}
