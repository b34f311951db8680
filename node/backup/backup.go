// Package backup reads and writes backup files.
//
// A file is a line that names the format, and then frames: a four-byte length, a
// Protocol Buffers message, and the SHA-256 of all the file before it. The first message
// is a StatusResponse with the tables and tenants. Each later one is a DumpResponse whose
// table_id is a place among those tables. An empty frame ends the file.
package backup

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/node/client"
	api "example.com/consus/protocol/consus/consusv1"
)

const (
	heading  = "consus backup, format %d\n"
	format   = 1
	maxFrame = 32 << 20
)

// Summary is what a backup holds.
type Summary struct {
	Tables int   `json:"tables"`
	Keys   int64 `json:"keys"`
	Bytes  int64 `json:"bytes"`
	// Version is that of the store. It is zero in a backup of the first release, and in one with no keys.
	Version uint64 `json:"version,omitempty"`
}

func (s *Summary) add(page *api.DumpResponse) {
	for _, k := range page.Keys {
		s.Version = page.Version
		s.Keys, s.Bytes = s.Keys+1, s.Bytes+int64(len(k.Key)+len(k.Value))
	}
}

type writer struct {
	io.Writer
	sum hash.Hash
}

func (w writer) frame(m proto.Message) error {
	data, err := proto.Marshal(m)
	if err == nil {
		_, err = w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(data))), data...))
	}
	if err == nil {
		_, err = w.Write(w.sum.Sum(nil))
	}
	return err
}

// Take writes one version of a live cluster, a page at a time. It holds every transaction
// that was acknowledged before the call. Each request has timeout to itself.
func Take(ctx context.Context, c *client.Client, to io.Writer, timeout time.Duration, progress func(Summary)) (summary Summary, err error) {
	within := func(ctx context.Context, call func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return call(ctx)
	}
	var begun *api.ChangeResponse
	var status *api.StatusResponse
	if err := within(ctx, func(ctx context.Context) (err error) {
		begun, err = c.Change(ctx, &api.ChangeRequest{Change: &api.ChangeRequest_BeginBackup{BeginBackup: true}})
		return err
	}); err != nil {
		return summary, err
	}
	defer within(context.WithoutCancel(ctx), func(ctx context.Context) error { //nolint:errcheck // A snapshot that is not ended expires.
		_, err := c.Change(ctx, &api.ChangeRequest{Change: &api.ChangeRequest_EndBackup{EndBackup: begun.Snapshot}})
		return err
	})
	if err := within(ctx, func(ctx context.Context) (err error) {
		for err == nil && status.GetEpoch() < begun.Epoch {
			status, err = c.Status(ctx)
		}
		return err
	}); err != nil {
		return summary, err
	}
	tables := slices.DeleteFunc(status.Tables, func(t *api.Table) bool { return uint64(t.Created) > begun.Epoch })
	sum := sha256.New()
	w := writer{io.MultiWriter(to, sum), sum}
	if _, err := fmt.Fprintf(w, heading, format); err != nil {
		return summary, err
	}
	if err := w.frame(&api.StatusResponse{Cluster: status.Cluster, Tables: tables, Tenants: status.Tenants}); err != nil {
		return summary, err
	}
	for place, table := range tables {
		summary.Tables++
		for request := (&api.DumpRequest{Table: table.Name, Snapshot: begun.Snapshot}); request != nil; progress(summary) {
			var page *api.DumpResponse
			if err := within(ctx, func(ctx context.Context) (err error) {
				page, err = c.Dump(ctx, request)
				return err
			}); err != nil {
				return summary, err
			}
			if summary.add(page); len(page.Keys) > 0 {
				if err := w.frame(&api.DumpResponse{TableId: uint32(place), Keys: page.Keys, Version: page.Version}); err != nil {
					return summary, err
				}
			}
			if request.Start = page.Next; len(page.Next) == 0 {
				request = nil
			}
		}
	}
	return summary, w.frame(&api.DumpResponse{})
}

// Reader goes through a backup. It hands out nothing that fails its checksum, but only
// io.EOF from Next says that the file is whole.
type Reader struct {
	Tables  []*api.Table
	Tenants []string
	// Summary counts what has been read.
	Summary Summary

	r      *bufio.Reader
	sum    hash.Hash
	offset int64
}

// NewReader reads the start of a backup.
func NewReader(from io.Reader) (*Reader, error) {
	r := &Reader{r: bufio.NewReader(from), sum: sha256.New()}
	line, err := r.r.ReadSlice('\n')
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull) {
		return nil, err
	}
	var found int
	if _, err := fmt.Sscanf(string(line), heading, &found); err != nil || found < 1 {
		return nil, errors.New("it is not a backup, or its first line is damaged")
	} else if found > format {
		return nil, fmt.Errorf("it has format %d, and this program reads up to format %d; run a newer one", found, format)
	}
	r.sum.Write(line)
	r.offset = int64(len(line))
	var contents api.StatusResponse
	if err := r.frame(&contents); err != nil {
		return nil, err
	}
	r.Tables, r.Tenants, r.Summary.Tables = contents.Tables, contents.Tenants, len(contents.Tables)
	return r, nil
}

func (r *Reader) damaged(how string) error {
	return fmt.Errorf("it is damaged: the part from byte %d %s", r.offset, how)
}

func (r *Reader) frame(m proto.Message) error {
	data := make([]byte, 4)
	_, err := io.ReadFull(r.r, data)
	size := int(binary.BigEndian.Uint32(data))
	if err == nil && (size > maxFrame || size < 0) {
		return r.damaged("has an impossible length")
	} else if err == nil {
		data = append(data, make([]byte, size+sha256.Size)...)
		_, err = io.ReadFull(r.r, data[4:])
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return r.damaged("is cut short")
	} else if err != nil {
		return err
	}
	body, sum := data[:4+size], data[4+size:]
	if r.sum.Write(body); !bytes.Equal(r.sum.Sum(nil), sum) || proto.Unmarshal(body[4:], m) != nil {
		return r.damaged("fails its checksum")
	}
	r.sum.Write(sum)
	r.offset += int64(len(data))
	return nil
}

// Next returns some keys of a table.
func (r *Reader) Next() (table string, keys []*api.DumpedKey, err error) {
	var page api.DumpResponse
	switch err := r.frame(&page); {
	case err != nil:
		return "", nil, err
	case int(page.TableId) >= len(r.Tables):
		return "", nil, r.damaged("follows one with no table")
	case len(page.Keys) > 0:
		r.Summary.add(&page)
		return r.Tables[page.TableId].Name, page.Keys, nil
	}
	if _, err := r.r.Peek(1); err != nil {
		return "", nil, err
	}
	return "", nil, r.damaged("comes after the end")
}
