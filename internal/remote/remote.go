// Package remote calls the REST API for the command line.
package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"

	"github.com/ghasi/consentd/internal/wire"
)

// Client is one caller of one daemon. Where the daemon refuses a call, the error is a *wire.Error.
type Client struct {
	HTTP *http.Client
	// URL is the daemon's address, such as http://127.0.0.1:3071.
	URL, Token string
}

// Query is a call's parameters. Empty ones are left out.
type Query map[string]string

type request struct {
	method, path string
	query        Query
	header       http.Header
	body         io.Reader
	// size is given for a body that cannot tell its own.
	size int64
}

// do returns the body of a successful response, for the caller to close.
func (c Client) do(ctx context.Context, r request) (io.ReadCloser, error) {
	query := url.Values{}
	for name, value := range r.query {
		if value != "" {
			query.Set(name, value)
		}
	}
	req, err := http.NewRequestWithContext(ctx, r.method, strings.TrimSuffix(c.URL, "/")+r.path+"?"+query.Encode(), r.body)
	if err != nil {
		return nil, fmt.Errorf("%q is not a daemon's address, such as http://127.0.0.1:3071", c.URL)
	}
	req.ContentLength = max(req.ContentLength, r.size)
	if r.header != nil {
		req.Header = r.header
	}
	req.Header.Set("Authorization", "Bearer "+c.Token)
	response, err := c.HTTP.Do(req)
	if err != nil {
		// The error itself quotes the URL, which may hold a number.
		return nil, errors.Unwrap(err)
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response.Body, nil
	}
	defer response.Body.Close()
	var failure wire.Failure
	if json.NewDecoder(response.Body).Decode(&failure) != nil || failure.Error == nil {
		return nil, fmt.Errorf("%s answered %s, and is not consentd's API", c.URL, response.Status)
	}
	return nil, failure.Error
}

func call[T any](ctx context.Context, c Client, r request) (answer T, err error) {
	body, err := c.do(ctx, r)
	if err != nil {
		return answer, err
	}
	defer body.Close()
	text, err := io.ReadAll(body)
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	return answer, err
}

func post[T, B any](ctx context.Context, c Client, path string, body B) (answer T, err error) {
	text, err := json.Marshal(body)
	if err != nil {
		return answer, err
	}
	return call[T](ctx, c, request{method: http.MethodPost, path: path, header: http.Header{"Content-Type": {"application/json"}}, body: bytes.NewReader(text)})
}

// Check returns a verdict for each number.
func (c Client) Check(ctx context.Context, r wire.CheckRequest) ([]wire.Verdict, error) {
	answer, err := post[wire.Verdicts](ctx, c, "/v1/consent/check", r)
	if err == nil && len(answer.Results) != len(r.MSISDNs) {
		return nil, fmt.Errorf("the daemon gave %d verdicts on %d numbers", len(answer.Results), len(r.MSISDNs))
	}
	return answer.Results, err
}

// Record records an opt-in.
func (c Client) Record(ctx context.Context, r wire.RecordRequest) (wire.Recorded, error) {
	return post[wire.Recorded](ctx, c, "/v1/consent/records", r)
}

// Revoke opts a number out.
func (c Client) Revoke(ctx context.Context, number string, q Query) (wire.Revoked, error) {
	return call[wire.Revoked](ctx, c, request{method: http.MethodDelete, path: "/v1/consent/records/" + number, query: q})
}

// History returns all of a number's records, newest first.
func (c Client) History(ctx context.Context, number string, q Query) ([]wire.Record, error) {
	for all := []wire.Record{}; ; {
		page, err := call[wire.Page[wire.Record]](ctx, c, request{method: http.MethodGet, path: "/v1/consent/records/" + number + "/history", query: q})
		if all = append(all, page.Items...); err != nil || page.NextCursor == "" {
			return all, err
		}
		q["cursor"] = page.NextCursor
	}
}

// Tenants lists the tenants.
func (c Client) Tenants(ctx context.Context) ([]wire.Tenant, error) {
	page, err := call[wire.Page[wire.Tenant]](ctx, c, request{method: http.MethodGet, path: "/v1/admin/tenants"})
	return page.Items, err
}

// Export copies a tenant's records to w.
func (c Client) Export(ctx context.Context, w io.Writer, q Query) error {
	body, err := c.do(ctx, request{method: http.MethodGet, path: "/v1/consent/export", query: q})
	if err != nil {
		return err
	}
	defer body.Close()
	if _, err := io.Copy(w, body); err != nil {
		return fmt.Errorf("the export is incomplete: %w", err)
	}
	return nil
}

// Import sends a file, and tells progress of each chunk, with all of its rejected rows.
func (c Client) Import(ctx context.Context, file io.Reader, size int64, q Query, progress func(wire.ImportUpdate) error) (wire.ImportResult, error) {
	// The form is its head, the file and its tail, so the file is never held in memory.
	var frame bytes.Buffer
	form := multipart.NewWriter(&frame)
	_, err := form.CreateFormFile("file", "list")
	head := frame.Len()
	if err := errors.Join(err, form.Close()); err != nil {
		return wire.ImportResult{}, err
	}
	body, err := c.do(ctx, request{
		method: http.MethodPost, path: "/v1/consent/bulk-import", query: q, size: size + int64(frame.Len()),
		// With Expect, a refusal of the token or the size comes before the file is sent.
		header: http.Header{"Content-Type": {form.FormDataContentType()}, "Accept": {wire.JSONLines}, "Expect": {"100-continue"}},
		body:   io.MultiReader(bytes.NewReader(frame.Bytes()[:head]), file, bytes.NewReader(frame.Bytes()[head:])),
	})
	if err != nil {
		return wire.ImportResult{}, err
	}
	defer body.Close()
	for lines := json.NewDecoder(body); err == nil; {
		var update wire.ImportUpdate
		switch err = lines.Decode(&update); {
		case err != nil:
		case update.Result != nil:
			return *update.Result, nil
		case update.Error != nil:
			err = update.Error
		default:
			err = progress(update)
		}
	}
	return wire.ImportResult{}, fmt.Errorf("the import stopped partway; run it again to resume: %w", err)
}
