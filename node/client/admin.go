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
	ctx, cancel := c.request(ctx)
	defer cancel()
	err = c.anyServer(ctx, new(backoff), func(ctx context.Context, s *server) (err error) {
		status, err = s.Status(ctx, &api.StatusRequest{})
		return err
	})
	return status, err
}

// Change asks the coordinator for a change, and returns once a configuration
// holds it. Data moves afterwards, until Status says that the
// cluster has settled. The error is ErrDeclined if the coordinator says no, and
// ErrUnknownOutcome if it has not answered.
func (c *Client) Change(ctx context.Context, change *api.ChangeRequest) (answer *api.ChangeResponse, err error) {
	request := &api.ChangeRequest{Id: change.GetId(), Change: change.GetChange()}
	if request.Id == "" {
		request.Id = rand.Text()
	}
	ctx, cancel := c.request(ctx)
	defer cancel()
	err = c.anyServer(ctx, new(backoff), func(ctx context.Context, s *server) (err error) {
		answer, err = s.Change(ctx, request)
		return err
	})
	if errors.Is(err, ErrUnavailable) {
		err = fmt.Errorf("%w: the change may yet be made: %s", ErrUnknownOutcome, err.Error())
	}
	return answer, err
}

// Dump returns a page of a backup's snapshot, or of a comparison of replicas.
func (c *Client) Dump(ctx context.Context, request *api.DumpRequest) (page *api.DumpResponse, err error) {
	ctx, cancel := c.request(ctx)
	defer cancel()
	err = c.anyServer(ctx, new(backoff), func(ctx context.Context, s *server) (err error) {
		page, err = s.Dump(ctx, request)
		return err
	})
	return page, err
}
