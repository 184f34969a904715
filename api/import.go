package api

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/ghasi/consentd/internal/bulk"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/dates"
	"github.com/ghasi/consentd/internal/table"
	"github.com/ghasi/consentd/internal/wire"
)

const (
	// importOptions may come in the query or as fields of the form.
	importOptions = "tenantId status scope dateOrder timeZone dryRun"
	maxOption     = 256
)

func (s *Server) postImport(x *exchange) error {
	end, err := s.beginTransfer(x)
	if err != nil {
		return err
	}
	defer end()
	// The import's id is the hash of the whole file, so no row can be recorded before the last has come.
	spool, err := table.Spool()
	if err != nil {
		return err
	}
	defer spool.Close()
	id, err := receive(x, spool, int64(s.limits.MaxUploadMiB)<<20)
	if err != nil {
		return err
	}
	x.doneReading()
	defer x.keepWriting()

	run := bulk.Run{By: x.Author, View: s.Ledger.View, Do: s.commit}
	if run.Tenant, err = x.tenant(x.query.Get("tenantId"), inQuery); err != nil {
		return err
	}
	f := fields{location: inQuery}
	options := s.readImportOptions(x, &f)
	run.DryRun = f.flag("dryRun", x.query.Get("dryRun"))
	if err := f.err(); err != nil {
		return err
	}
	file, err := bulk.Inspect(x.ctx, spool, id, options)
	if err != nil {
		return badFile(err)
	}
	// The ledger can repeat an import's report from the file, so a key need only be tied to that.
	if x.idempotencyKey != "" && !run.DryRun {
		request := consent.Import{Tenant: run.Tenant, ImportFile: file.Identity()}
		if _, err := write(x.ctx, s, &x.call, request, func(*consent.Tx) (bool, error) { return true, nil }); err != nil {
			return err
		}
	}
	return s.runImport(x, file, run)
}

func (s *Server) runImport(x *exchange, file *bulk.File, run bulk.Run) error {
	lines := json.NewEncoder(download{x, wire.JSONLines})
	asLines := strings.Contains(x.r.Header.Get("Accept"), wire.JSONLines)
	run.Report = func(update wire.ImportUpdate) error {
		if !asLines {
			return nil
		}
		return lines.Encode(update)
	}
	result, err := file.Import(x.ctx, run)
	result.Repeated = result.Repeated && !x.replayed
	switch {
	case err != nil && x.streaming && x.r.Context().Err() == nil:
		return lines.Encode(wire.ImportUpdate{Error: s.failure(&x.call, err)})
	case err == nil && asLines:
		result.Errors = []wire.RowError{} // the lines before had them all
		return lines.Encode(wire.ImportUpdate{Result: &result})
	}
	x.keepWriting()
	return reply(x, result, err)
}

func (s *Server) readImportOptions(x *exchange, f *fields) bulk.Options {
	o := bulk.Options{Plan: s.Plan, Scope: f.scopeOrAll(x.query.Get("scope")), Zone: dates.Kabul()}
	if o.Status = cmp.Or(f.status(x.query.Get("status")), consent.OptIn); o.Status == consent.Expired || o.Status == consent.Cleared {
		f.fail("status", "a list is of OPT_IN or of OPT_OUT")
	}
	var err error
	o.Order, err = dates.ParseOrder(x.query.Get("dateOrder"))
	f.note("dateOrder", err)
	if name := x.query.Get("timeZone"); name != "" {
		if o.Zone, err = time.LoadLocation(name); err != nil || name == "Local" {
			f.fail("timeZone", "it is not a zone's name, such as Asia/Kabul or UTC")
		}
	}
	return o
}

// receive copies the form's file to spool, and adds its other fields to the query.
func receive(x *exchange, spool *os.File, limit int64) (id consent.Digest, err error) {
	if x.r.ContentLength > limit {
		return id, unreadable(&http.MaxBytesError{Limit: limit})
	}
	x.r.Body = upload{http.MaxBytesReader(x.w, x.r.Body, limit), x}
	form, err := x.r.MultipartReader()
	if err != nil {
		return id, invalid("Content-Type", inHeader, "send multipart/form-data, with the list in the field file")
	}
	for {
		part, err := form.NextPart()
		if err == io.EOF { // a wrapped EOF is a form that was cut short
			break
		}
		if err != nil {
			return id, unreadable(err)
		}
		if name := part.FormName(); name != "file" {
			value, err := io.ReadAll(io.LimitReader(part, maxOption))
			if err != nil {
				return id, unreadable(err)
			}
			x.query.Add(name, string(value))
			f := fields{location: inBody}
			if f.known(x.query, "file "+importOptions); f.err() != nil {
				return id, f.err()
			}
			continue
		}
		if id != (consent.Digest{}) {
			return id, invalid("file", inBody, "it is given more than once")
		}
		hash := sha256.New()
		if _, err := io.Copy(io.MultiWriter(spool, hash), part); errors.As(err, new(*fs.PathError)) {
			return id, fmt.Errorf("keep an upload: %w", err)
		} else if err != nil {
			return id, unreadable(err)
		}
		id = consent.Digest(hash.Sum(nil))
	}
	if id == (consent.Digest{}) {
		return id, invalid("file", inBody, "the form has no such field")
	}
	return id, nil
}

func badFile(err error) error {
	switch {
	case errors.As(err, new(*fs.PathError)):
		return err
	case errors.Is(err, dates.ErrAmbiguous):
		return invalid("dateOrder", inQuery, err.Error()+"; give the order as dmy or mdy")
	case errors.Is(err, table.ErrTooLarge):
		return fault(wire.TooLarge, "file", inBody, err.Error())
	}
	return invalid("file", inBody, err.Error())
}
