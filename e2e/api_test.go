package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/ghasi/consentd/internal/testbed"
)

const (
	recordsPath = "/v1/consent/records"
	importPath  = "/v1/consent/bulk-import"
	auditPath   = "/v1/admin/consent/audit"
	tenantsPath = "/v1/admin/tenants/"
	importHead  = "msisdn,scope,source_ref,captured_at\n"
)

// apiSpec is the OpenAPI file, made strict: a field that it does not name is an error.
var apiSpec = sync.OnceValues(func() (*openapi3.T, error) {
	loader := openapi3.NewLoader()
	spec, err := loader.LoadFromFile("../api/openapi.yaml")
	if err != nil {
		return nil, err
	}
	if err := spec.Validate(loader.Context); err != nil {
		return nil, err
	}
	var closeObjects func(*openapi3.SchemaRef)
	closeObjects = func(ref *openapi3.SchemaRef) {
		if ref == nil {
			return
		}
		if s := ref.Value; len(s.Properties) > 0 && s.AdditionalProperties.Has == nil {
			s.AdditionalProperties.Has = new(false)
		}
		closeObjects(ref.Value.Items)
		for _, property := range ref.Value.Properties {
			closeObjects(property)
		}
	}
	for _, item := range spec.Paths.Map() {
		for _, operation := range item.Operations() {
			for _, response := range operation.Responses.Map() {
				for _, content := range response.Value.Content {
					closeObjects(content.Schema)
				}
			}
		}
	}
	return spec, nil
})

// apiCaller makes REST calls with one token, and checks every response against the OpenAPI file.
type apiCaller struct {
	t      *testing.T
	d      *testbed.Daemon
	token  string
	header [2]string
}

type apiAnswer struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

func callerOf(t *testing.T, d *testbed.Daemon, tokenFlags ...string) apiCaller {
	t.Helper()
	return apiCaller{t: t, d: d, token: d.Token(tokenFlags...)}
}

func (c apiCaller) with(header, value string) apiCaller {
	c.header = [2]string{header, value}
	return c
}

func (c apiCaller) get(path string) apiAnswer { c.t.Helper(); return c.call("GET", path, "") }

func (c apiCaller) call(method, path, body string) apiAnswer {
	c.t.Helper()
	return c.send(method, path, "application/json", strings.NewReader(body))
}

func (c apiCaller) upload(query, file string) apiAnswer {
	c.t.Helper()
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	part, _ := form.CreateFormFile("file", "list.csv")
	_, _ = io.WriteString(part, file)
	_ = form.Close()
	return c.send("POST", importPath+query, form.FormDataContentType(), &body)
}

func (c apiCaller) send(method, path, contentType string, body io.Reader) apiAnswer {
	c.t.Helper()
	request, err := http.NewRequestWithContext(c.t.Context(), method, "http://"+c.d.HTTP+path, body)
	if err != nil {
		c.t.Fatal(err)
	}
	request.Close = true
	request.Header.Set("Content-Type", contentType)
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	if c.header[0] != "" {
		request.Header.Set(c.header[0], c.header[1])
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		c.t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		c.t.Fatal(err)
	}
	a := apiAnswer{c.t, response.StatusCode, response.Header, string(text)}
	if err := a.conforms(method, request.URL.Path); err != nil {
		c.t.Errorf("%s %s: %d %.500s is not as the OpenAPI file says: %v", method, path, a.status, text, err)
	}
	return a
}

func (a apiAnswer) conforms(method, path string) error {
	spec, err := apiSpec()
	if err != nil {
		return err
	}
	var described *openapi3.ResponseRef
	for template, item := range spec.Paths.Map() {
		pattern := "^" + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(template, "[^/]+") + "$"
		if operation := item.GetOperation(method); operation != nil && regexp.MustCompile(pattern).MatchString(path) {
			described = operation.Responses.Status(a.status)
		}
	}
	if a.status >= http.StatusBadRequest {
		described = spec.Components.Responses["Error"]
	}
	if described == nil {
		return fmt.Errorf("it has no status %d", a.status)
	}
	if len(described.Value.Content) == 0 && a.body == "" {
		return nil
	}
	kind, _, _ := mime.ParseMediaType(a.header.Get("Content-Type"))
	content := described.Value.Content[kind]
	if content == nil {
		return fmt.Errorf("it has no content type %q", kind)
	}
	if kind != "application/json" {
		return nil
	}
	return content.Schema.Value.VisitJSON(decode[any](a.t, []byte(a.body)), openapi3.EnableFormatValidation())
}

// expect checks the status, and that the body has each of some texts.
func (a apiAnswer) expect(status int, texts ...string) apiAnswer {
	a.t.Helper()
	ok := a.status == status
	for _, text := range texts {
		ok = ok && strings.Contains(a.body, text)
	}
	if !ok {
		a.t.Fatalf("want %d with %q; got %d %.2000s", status, texts, a.status, a.body)
	}
	return a
}

func (a apiAnswer) recordID() string {
	a.t.Helper()
	return decode[struct{ RecordID string }](a.t, []byte(a.body)).RecordID
}

// pages follows the cursors of a path that has a query, and returns every item.
func (c apiCaller) pages(path string) (items []string) {
	c.t.Helper()
	for cursor := ""; ; {
		page := decode[struct {
			Items      []json.RawMessage
			NextCursor string
		}](c.t, []byte(c.get(path+"&cursor="+url.QueryEscape(cursor)).expect(200).body))
		for _, item := range page.Items {
			items = append(items, string(item))
		}
		if cursor = page.NextCursor; cursor == "" {
			return items
		}
	}
}

func timeAgo(d time.Duration) string { return time.Now().Add(-d).UTC().Format(time.RFC3339Nano) }

// optInBody is an opt-in, with more of its fields given as JSON.
func optInBody(number, scope, capturedAt string, more ...string) string {
	fields := fmt.Sprintf(`"msisdn":%q,"scope":%q,"source":{"type":"WEB_FORM","ref":"form-1","capturedAt":%q}`, number, scope, capturedAt)
	return "{" + strings.Join(append(more, fields), ",") + "}"
}

func (c apiCaller) optIn(number, scope string, more ...string) apiAnswer {
	c.t.Helper()
	return c.call("POST", recordsPath, optInBody(number, scope, timeAgo(0), more...))
}

func expectVerdict(t *testing.T, d *testbed.Daemon, number, scope, want string) {
	t.Helper()
	if got := d.Check(testbed.Acme, number, scope); got != want {
		t.Errorf("%s in %s is %s, want %s", number, scope, got, want)
	}
}

func expectEntries(t *testing.T, d *testbed.Daemon, kind string, want int) {
	t.Helper()
	if got := len(d.Audit(kind)); got != want {
		t.Errorf("the log has %d of %s, want %d", got, kind, want)
	}
}
