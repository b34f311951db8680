package store

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/pprof"
	"strings"
	"time"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"
	"connectrpc.com/grpcreflect"

	"example.com/consus/node/internal/consusv1connect"
	"example.com/consus/node/trust"
)

const (
	// maxRequestSize leaves room for the largest value in JSON.
	maxRequestSize = 4 << 20
	// requestMemory bounds the requests in hand. Each counts for its size, if that is
	// known, and for requestOverhead more.
	requestMemory   = 512 << 20
	requestOverhead = 64 << 10
)

type callerKey struct{}

func (s *service) routes(address string, profiles bool) http.Handler {
	mux, limit := http.NewServeMux(), connect.WithReadMaxBytes(maxRequestSize)
	guard := func(admin bool) func(string, http.Handler) {
		return func(path string, h http.Handler) { mux.Handle(path, s.authenticate(admin, h)) }
	}
	forTenants, forAdmins := guard(false), guard(true)
	forTenants(consusv1connect.NewStoreHandler(s, limit, connect.WithCompressMinBytes(4<<10)))
	forAdmins(consusv1connect.NewAdminHandler(s, limit))
	reflector := grpcreflect.NewStaticReflector(consusv1connect.StoreName, consusv1connect.AdminName, grpchealth.HealthV1ServiceName)
	forTenants(grpcreflect.NewHandlerV1(reflector, limit))
	forTenants(grpcreflect.NewHandlerV1Alpha(reflector, limit))
	forTenants("GET /metrics", s.metrics.handler)
	if profiles {
		forAdmins("GET /debug/pprof/", http.HandlerFunc(pprof.Index))
		forAdmins("GET /debug/pprof/profile", http.HandlerFunc(pprof.Profile))
		forAdmins("GET /debug/pprof/trace", http.HandlerFunc(pprof.Trace))
	}
	mux.Handle(grpchealth.NewHandler(s, connect.WithReadMaxBytes(1<<10)))
	mux.HandleFunc("GET /livez", s.health(false))
	mux.HandleFunc("GET /readyz", s.health(true))
	host, _, _ := net.SplitHostPort(address)
	return refuseBrowsers(host, mux)
}

// refuseBrowsers keeps web pages from driving a cluster on the user's machine. A browser
// names the page's origin on every POST. A page whose own name has been pointed at this
// machine can still GET, and gives that name as the host.
func refuseBrowsers(own string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			host = r.Host
		}
		site := r.Header.Get("Sec-Fetch-Site")
		rebound := r.Method == http.MethodGet && r.TLS == nil && !strings.EqualFold(host, own) && host != "localhost" && net.ParseIP(host) == nil
		if r.Header.Get("Origin") != "" || site != "" && site != "none" || rebound {
			http.Error(w, "requests from web pages, or for another host name, are refused", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// authenticate lets in a client with a tenant's certificate, if there is room for its request.
func (s *service) authenticate(admin bool, next http.Handler) http.Handler {
	errorWriter := connect.NewErrorWriter()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		refuse := func(code connect.Code, err error) { _ = errorWriter.Write(w, r, connect.NewError(code, err)) } // the client has gone
		if r.TLS != nil {
			switch caller, err := trust.Caller(r.TLS); {
			case err != nil:
				refuse(connect.CodeUnauthenticated, err)
				return
			case caller.Tenant == "":
				refuse(connect.CodePermissionDenied, errors.New("a server's certificate is not good for the client port"))
				return
			case admin && !caller.Admin:
				refuse(connect.CodePermissionDenied, errors.New("that needs an administrator's certificate"))
				return
			default:
				r = r.WithContext(context.WithValue(r.Context(), callerKey{}, caller))
			}
		}
		size := requestOverhead + min(r.ContentLength, maxRequestSize)
		if r.ContentLength < 0 || r.Header.Get("Content-Encoding") != "" {
			size = maxRequestSize / 8
		}
		if !s.memory.TryAcquire(size) {
			refuse(connect.CodeUnavailable, errors.New("this server has all the requests in hand that it takes; try again later, or try another"))
			return
		}
		defer s.memory.Release(size)
		next.ServeHTTP(w, r)
	})
}

// trouble says why the server is not live or, if asked, not ready.
func (s *service) trouble(ctx context.Context, ready bool) string {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	switch status, err := s.status(ctx); {
	case ctx.Err() != nil || s.stopped():
		return "the server's state machine does not answer"
	case !ready:
	case err != nil:
		return err.Error()
	case s.draining.Load():
		return errDraining.Error()
	case !status.Ready:
		return "the server is leaving, or is out of touch with a quorum"
	}
	return ""
}

func (s *service) health(ready bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if trouble := s.trouble(r.Context(), ready); trouble != "" {
			http.Error(w, trouble, http.StatusServiceUnavailable)
		} else {
			_, _ = io.WriteString(w, "ok\n") // the client has gone
		}
	}
}

// Check implements gRPC's health service.
func (s *service) Check(ctx context.Context, r *grpchealth.CheckRequest) (*grpchealth.CheckResponse, error) {
	if r.Service != "" && r.Service != consusv1connect.StoreName && r.Service != consusv1connect.AdminName {
		return nil, connect.NewError(connect.CodeNotFound, errors.New("there is no such service"))
	}
	if s.trouble(ctx, true) != "" {
		return &grpchealth.CheckResponse{Status: grpchealth.StatusNotServing}, nil
	}
	return &grpchealth.CheckResponse{Status: grpchealth.StatusServing}, nil
}
