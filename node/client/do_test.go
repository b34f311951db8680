package client_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/consus/node/client"
)

// unreliable is a server that takes a Do, and then does something else than answer it.
func unreliable(t *testing.T, calls *atomic.Int32, then func(http.ResponseWriter)) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/Do") {
			calls.Add(1)
		}
		then(w)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestDoIsSentAgainOnlyAfterAServersOwnRefusal(t *testing.T) {
	closed := httptest.NewServer(nil)
	closed.Close()
	for name, story := range map[string]struct {
		then  func(http.ResponseWriter)
		again bool
	}{
		"the connection breaks": {func(http.ResponseWriter) { panic(http.ErrAbortHandler) }, false},
		"a proxy gives up":      {func(w http.ResponseWriter) { w.WriteHeader(http.StatusServiceUnavailable) }, false},
		"the server refuses": {func(w http.ResponseWriter) {
			w.Header().Set("Consus-Refused", "true")
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(http.StatusServiceUnavailable)
			_, _ = io.WriteString(w, `{"code": "unavailable"}`)
		}, true},
	} {
		var calls atomic.Int32
		endpoints := []string{closed.URL, unreliable(t, &calls, story.then), unreliable(t, &calls, story.then)}
		c, err := client.New(client.Config{Endpoints: endpoints, RequestTimeout: time.Second})
		check(err)
		_, err = c.Do(t.Context(), client.Do{Then: []client.Op{client.OpAdd([]byte("n"), 1)}})
		if calls.Load() == 0 || calls.Load() > 1 != story.again || !story.again && (!errors.Is(err, client.ErrUnknownOutcome) || errors.Is(err, client.ErrUnavailable)) {
			t.Errorf("%s: %d calls, and then %v", name, calls.Load(), err)
		}
	}
}
