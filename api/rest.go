package api

import (
	"bytes"
	"context"
	_ "embed" // for the OpenAPI file
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/wire"
)

const (
	// maxBody is five times the largest batch of checks.
	maxBody = 1 << 20
	// maxDrain is how much of a refused request is read, for a client that hears nothing until it has sent all.
	maxDrain = 8 << 20
	// callTimeout bounds reading a request, answering it, and sending the answer.
	callTimeout = 30 * time.Second
	// transferTimeout does the same for an import or export, which must also never stall for callTimeout.
	transferTimeout = time.Hour
)

//go:embed openapi.yaml
var openAPI []byte

type route struct {
	method, path, operation string
	right                   right
	// parameters are the names that the query may hold. Any other is refused,
	// because a misspelt filter would widen a revocation or an export.
	parameters string
	handle     func(*Server, *exchange) error
}

func routes() []route {
	const (
		records      = "/v1/consent/records"
		tenant       = "/v1/admin/tenants/{id}"
		suspension   = tenant + "/suspension"
		installation = "/v1/consent/installations/{installationId}"
		paged        = "tenantId scope status limit cursor"
	)
	return []route{
		{"GET", "/v1/consent/check", "checkConsent", mayCheck, "tenantId msisdn scope lane", (*Server).getCheck},
		{"POST", "/v1/consent/check", "checkConsentBatch", mayCheck, "", (*Server).postCheck},
		{"POST", records, "recordConsent", mayGrant, "", (*Server).postRecord},
		{"DELETE", records + "/{msisdn}", "revokeConsent", mayRevoke, "tenantId scope sourceRef declined", (*Server).deleteRecord},
		{"GET", records, "listRecords", mayLook, paged, (*Server).getRecords},
		{"GET", records + "/{msisdn}/history", "listHistory", mayLook, paged, (*Server).getHistory},
		{"GET", "/v1/consent/export", "exportRecords", mayExport, "tenantId scope status format", (*Server).getExport},
		{"POST", "/v1/consent/bulk-import", "importRecords", mayGrant, importOptions, (*Server).postImport},
		{"POST", "/v1/consent/notices", "publishNotice", mayPublish, "", (*Server).postNotice},
		{"GET", "/v1/consent/notices", "listNotices", mayLook, "tenantId scope limit cursor", (*Server).getNotices},
		{"GET", "/v1/consent/status", "getStatus", mayAsk, "tenantId msisdn language", (*Server).getStatus},
		{"POST", "/v1/consent/verify", "verifyConsent", mayAsk, "", (*Server).postVerify},
		{"POST", "/v1/consent/renewals", "renewConsent", mayGrant, "", (*Server).postRenewal},
		{"GET", "/v1/consent/expiring", "listExpiring", mayLook, "tenantId scope days limit cursor", (*Server).getExpiring},
		{"GET", "/v1/consent/statistics", "getStatistics", mayLook, "tenantId from to", (*Server).getStatistics},
		{"GET", installation, "getInstallation", mayAsk, "tenantId language", (*Server).getInstallation},
		{"POST", installation + "/choices", "recordChoice", mayGrant, "", (*Server).postChoice},
		{"PUT", installation + "/link", "linkInstallation", mayGrant, "", (*Server).putLink},
		{"DELETE", installation + "/link", "unlinkInstallation", mayRevoke, "tenantId", (*Server).deleteLink},
		{"POST", "/v1/consent/double-opt-in/initiate", "initiateDoubleOptIn", mayGrant, "", (*Server).postInvitation},
		{"GET", "/v1/admin/tenants", "listTenants", mayManage, "", (*Server).getTenants},
		{"GET", tenant, "getTenant", mayManage, "", (*Server).getTenant},
		{"PUT", tenant, "putTenant", mayManage, "", (*Server).putTenant},
		{"DELETE", tenant, "deleteTenant", mayManage, "", (*Server).deleteTenant},
		{"PUT", suspension, "suspendTenant", mayManage, "", (*Server).setSuspension},
		{"DELETE", suspension, "reinstateTenant", mayManage, "", (*Server).setSuspension},
		{"GET", "/v1/admin/consent/audit", "searchAudit", mayAudit, "msisdn tenantId type from to limit cursor", (*Server).getAudit},
		{"POST", "/v1/admin/consent/dnd/resync", "resyncDnd", mayManage, "force", (*Server).postResync},
	}
}

// Handler returns the REST API. It answers every path, with an error in the API's shape where it has no route.
func (s *Server) Handler() http.Handler { return s.handler(append(routes(), citizenRoutes()...)) }

func (s *Server) handler(table []route) http.Handler {
	mux := http.NewServeMux()
	methods := map[string][]string{}
	for _, rt := range table {
		methods[rt.path] = append(methods[rt.path], rt.method)
		mux.Handle(rt.method+" "+rt.path, s.serve(rt.operation, func(x *exchange) error {
			if err := s.admitREST(x, rt.right); err != nil {
				return err
			}
			if err := x.readQuery(rt.parameters); err != nil {
				return err
			}
			return rt.handle(s, x)
		}))
	}
	for path, allowed := range methods {
		mux.Handle(path, s.serve("none", func(x *exchange) error {
			x.w.Header().Set("Allow", strings.Join(allowed, ", "))
			return wire.Errorf(wire.MethodNotAllowed, "this path takes only %s", strings.Join(allowed, ", "))
		}))
	}
	mux.Handle("/", s.serve("none", func(*exchange) error {
		return wire.Errorf(wire.NotFound, "there is no such route; /openapi.yaml lists them")
	}))
	mux.Handle("GET /openapi.yaml", s.serve("getOpenAPI", func(x *exchange) error {
		x.send(http.StatusOK, "application/yaml", openAPI)
		return nil
	}))
	return mux
}

func (s *Server) admitREST(x *exchange, r right) (err error) {
	if r.citizen {
		x.address, err = s.Citizens.Admit(x.r)
		return err
	}
	return s.admit(x.ctx, &x.call, r, x.r.Header.Get("Authorization"))
}

// An exchange is a call over HTTP.
type exchange struct {
	call
	ctx   context.Context
	w     http.ResponseWriter
	r     *http.Request
	query url.Values
	// address is where a subscriber's call comes from.
	address string
	// streaming is set once a response has begun that may yet fail.
	streaming bool
}

func (s *Server) serve(operation string, handle func(*exchange) error) http.HandlerFunc {
	s.metrics.expect("rest", operation)
	return func(w http.ResponseWriter, r *http.Request) {
		start := time.Now()
		ctx, cancel := context.WithTimeout(r.Context(), callTimeout)
		defer cancel()
		x := &exchange{ctx: ctx, w: w, r: r, call: call{operation: operation, idempotencyKey: r.Header.Get(idempotencyHeader)}}
		x.TraceID = s.traceID(r.Header.Get("X-Trace-Id"), r.Header.Get("Traceparent"))
		x.extend()
		h := w.Header()
		h.Set("X-Trace-Id", x.TraceID)
		h.Set("Cache-Control", "no-store")
		h.Set("X-Content-Type-Options", "nosniff")

		body := r.Body
		err := handle(x)
		if err == nil {
			s.metrics.count("rest", operation, nil, start)
			return
		}
		if r.Context().Err() != nil && refusal(err) == nil {
			err = wire.Errorf(wire.Unavailable, "the call was cut short")
		}
		e := s.failure(&x.call, err)
		s.metrics.count("rest", operation, e, start)
		if x.streaming {
			// Breaking the connection is the only way left to say that the body is not whole.
			panic(http.ErrAbortHandler)
		}
		if r.Header.Get("Expect") == "" && r.ContentLength <= maxDrain {
			_, _ = io.CopyN(io.Discard, body, maxDrain)
		}
		switch e.Code {
		case wire.AuthenticationFailed:
			h.Set("WWW-Authenticate", "Bearer")
		case wire.RateLimited, wire.Unavailable:
			h.Set("Retry-After", "1")
		}
		_ = sendJSON(x, statuses[e.Code].http, wire.Failure{Error: e}) // strings and a time always encode
	}
}

// extend gives the peer another callTimeout to send or take its bytes.
func (x *exchange) extend() {
	// Only a connection that is already closed refuses a deadline.
	control := http.NewResponseController(x.w)
	_ = control.SetReadDeadline(time.Now().Add(callTimeout))
	// The extra time is for telling a slow sender why it was cut off.
	_ = control.SetWriteDeadline(time.Now().Add(2 * callTimeout))
}

func (x *exchange) readQuery(parameters string) (err error) {
	if x.query, err = url.ParseQuery(x.r.URL.RawQuery); err != nil {
		return wire.Errorf(wire.InvalidRequest, "the query is not URL-encoded")
	}
	f := fields{location: inQuery}
	f.known(x.query, parameters)
	return f.err()
}

func (f *fields) known(values url.Values, names string) {
	known := strings.Fields(names)
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if !slices.Contains(known, name) {
			f.fail(fieldName(name), "this call takes no such parameter, only %q", known)
		} else if len(values[name]) > 1 {
			f.fail(name, "it is given more than once")
		}
	}
}

// fieldName returns a caller's name for a field if it is fit to repeat.
func fieldName(name string) string {
	if !plainID.MatchString(name) || auth.HasPhoneDigits(name) {
		return "(unknown)"
	}
	return name
}

// withPlus returns a parameter whose plus sign may not have been escaped, and so reads as a space.
func (x *exchange) withPlus(name string) string {
	value := x.query.Get(name)
	if strings.Contains(value, "+") {
		return value
	}
	return strings.Replace(value, " ", "+", 1)
}

// readJSON refuses unknown fields, because a misspelt validUntil would make a consent last for ever.
func readJSON[T any](x *exchange) (v T, err error) {
	body, err := io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, maxBody))
	if err != nil {
		return v, unreadable(err)
	}
	if !utf8.Valid(body) {
		return v, wire.Errorf(wire.InvalidRequest, "the body is not UTF-8")
	}
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, []byte("\ufeff"))))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(&v); err == nil {
		if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
			return v, wire.Errorf(wire.InvalidRequest, "the body goes on after its JSON object")
		}
		return v, nil
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		kind := map[reflect.Kind]string{reflect.String: "a string", reflect.Bool: "true or false", reflect.Slice: "a list", reflect.Struct: "an object", reflect.Map: "an object"}
		return v, invalid(wrong.Field, inBody, "it must be "+kind[wrong.Type.Kind()])
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return v, wire.Errorf(wire.InvalidRequest, "the body is not JSON: there is a mistake at byte %d", syntax.Offset)
	}
	if name, ok := strings.CutPrefix(err.Error(), "json: unknown field "); ok {
		return v, invalid(fieldName(strings.Trim(name, `"`)), inBody, "this call takes no such field")
	}
	return v, wire.Errorf(wire.InvalidRequest, "the body is not a whole JSON object")
}

// unreadable explains an error in reading a request's body.
func unreadable(err error) error {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return wire.Errorf(wire.TooLarge, "the body is larger than %d MiB", tooLarge.Limit>>20)
	}
	return wire.Errorf(wire.InvalidRequest, "the body is malformed, ended early, or stalled for %v", callTimeout)
}

func (x *exchange) send(status int, contentType string, body []byte) {
	if x.replayed {
		x.w.Header().Set("Idempotent-Replayed", "true")
	}
	if contentType != "" {
		x.w.Header().Set("Content-Type", contentType)
	}
	x.w.WriteHeader(status)
	_, _ = x.w.Write(body) // a caller who has left needs no answer
}

func sendJSON[T any](x *exchange, status int, body T) error {
	text, err := json.Marshal(body)
	if err == nil {
		x.send(status, "application/json", append(text, '\n'))
	}
	return err
}

// reply sends a body, unless there was an error in making it.
func reply[T any](x *exchange, body T, err error) error {
	if err != nil {
		return err
	}
	return sendJSON(x, http.StatusOK, body)
}

func replyMade[T any](x *exchange, m made[T], err error) error {
	if err == nil && m.New {
		return sendJSON(x, http.StatusCreated, m.Body)
	}
	return reply(x, m.Body, err)
}
