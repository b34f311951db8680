package store

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/http/pprof"
	"strings"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"
	"connectrpc.com/grpcreflect"

	"example.com/consus/node/internal/consusv1connect"
	"example.com/consus/node/trust"
)

type callerKey struct{}

func (s *service) routes(address string, profiles bool) http.Handler {
	mux, limit := http.NewServeMux(), connect.WithHandlerOptions(connect.WithReadMaxBytes(maxRequestSize), withStrictJSON())
	guard := func(admin bool) func(string, http.Handler) {
		return func(path string, h http.Handler) { mux.Handle(path, s.authenticate(admin, s.withinBudget(h))) }
	}
	forTenants, forAdmins := guard(false), guard(true)
	forTenants(consusv1connect.NewStoreHandler(s, limit, connect.WithCompressMinBytes(4<<10)))
	_, streams := consusv1connect.NewStoreHandler(s, connect.WithReadMaxBytes(maxStreamRequest), withStrictJSON(), connect.WithCompressMinBytes(4<<10))
	mux.Handle(consusv1connect.StoreStreamProcedure, s.authenticate(false, s.admitStream(streams)))
	for _, path := range []string{consusv1connect.StoreChangesProcedure, consusv1connect.StoreWatchProcedure} {
		mux.Handle(path, s.authenticate(false, s.admitWatch(streams)))
	}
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
	healthPath, health := grpchealth.NewHandler(healthService{s}, connect.WithReadMaxBytes(1<<10), withStrictJSON())
	mux.Handle(healthPath, health)
	mux.Handle(healthPath+"Watch", watching(health))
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

var errorWriter = connect.NewErrorWriter()

// refuse answers in whichever protocol the request speaks.
func refuse(w http.ResponseWriter, r *http.Request, err *connect.Error) {
	_ = errorWriter.Write(w, r, refused(err)) // the client has gone
}

var errOutlived = errors.New("the certificate that this connection was made with has expired or is no longer trusted; connect again")

var errNoClient = errors.New("a server's certificate is not good for the client port")

type versionKey struct{}

// connected notes which of the server's credentials a connection starts under.
func (s *service) connected(ctx context.Context, _ net.Conn) context.Context {
	return context.WithValue(ctx, versionKey{}, s.credentials.Version())
}

// outlived reports whether a connection has outlived its client's certificate. That is no denial, as
// the client may have a renewed one. Such a connection is told to close, and so is one
// that is older than the server's own files. A busy client would otherwise keep either for ever.
func (s *service) outlived(ctx context.Context, state *tls.ConnectionState, closeSoon func()) bool {
	if !trust.Expired(state) && s.credentials.Revoked(state) == nil && ctx.Value(versionKey{}) == s.credentials.Version() {
		return false
	}
	closeSoon()
	return s.credentials.Trusts(state) != nil
}

// authenticate lets in a client with a tenant's certificate.
func (s *service) authenticate(admin bool, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.TLS == nil {
			next.ServeHTTP(w, r)
			return
		}
		caller, err := trust.Caller(r.TLS)
		switch revoked := s.credentials.Revoked(r.TLS); {
		case revoked != nil:
			w.Header().Set("Connection", "close")
			refuse(w, r, connect.NewError(connect.CodeUnauthenticated, revoked))
		case s.outlived(r.Context(), r.TLS, func() { w.Header().Set("Connection", "close") }):
			refuse(w, r, connect.NewError(connect.CodeUnavailable, errOutlived))
		case err != nil:
			refuse(w, r, connect.NewError(connect.CodeUnauthenticated, err))
		case caller.Tenant == "":
			refuse(w, r, connect.NewError(connect.CodePermissionDenied, errNoClient))
		case admin && !caller.Admin:
			refuse(w, r, connect.NewError(connect.CodePermissionDenied, errors.New("that needs an administrator's certificate")))
		default:
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, caller)))
		}
	})
}
