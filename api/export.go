package api

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/safecsv"
	"github.com/ghasi/consentd/internal/wire"
)

// exportBatch records take 6 MiB while they wait to be read.
const exportBatch = 1 << 18

// getExport sends the records as they stand at one moment, once the audit log says who asked.
func (s *Server) getExport(x *exchange) error {
	tenant, err := x.tenant(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	f := fields{location: inQuery}
	wanted, format := readFilter(x, &f, tenant), cmp.Or(x.query.Get("format"), "csv")
	if format != "csv" && format != "jsonl" {
		f.fail("format", "it is not csv or jsonl")
	}
	if err := f.err(); err != nil {
		return err
	}
	end, err := s.beginTransfer(x)
	if err != nil {
		return err
	}
	defer end()
	x.doneReading()
	if err := s.commit(x.ctx, func(tx *consent.Tx) error { return tx.NoteExport(x.Author, tenant, wanted.scope) }); err != nil {
		return err
	}

	contentType, encoder := "text/csv; charset=utf-8", csvEncoder
	if format == "jsonl" {
		contentType, encoder = wire.JSONLines, linesEncoder
	}
	x.w.Header().Set("Content-Disposition", fmt.Sprintf(`attachment; filename="consent-%s.%s"`, tenant, format))
	body := download{x, contentType}
	if _, err := body.Write(nil); err != nil {
		return err
	}
	out := bufio.NewWriterSize(body, 64<<10)
	encode, flush := encoder(out)
	return cmp.Or(s.export(x.ctx, wanted, encode), flush(), out.Flush())
}

// export reads the records' entries in batches, each in the log's order, which
// is several times faster than in the order of their subscribers.
func (s *Server) export(ctx context.Context, wanted filter, encode func(wire.Record) error) error {
	var batch []current
	var unsent error
	send := func() bool {
		slices.SortFunc(batch, func(a, b current) int { return cmp.Compare(a.seq, b.seq) })
		seqs := make([]uint64, len(batch))
		for i, c := range batch {
			seqs[i] = c.seq
		}
		unsent = s.Ledger.History().Pick(seqs, func(i int, e *consent.Entry) error {
			r, err := s.recordOf(e, batch[i].number)
			if err != nil {
				return err
			}
			return encode(r)
		})
		batch = batch[:0]
		return unsent == nil
	}
	err := s.eachCurrent(wanted, position{}, func(position) bool { return ctx.Err() == nil }, func(c current, _ position) bool {
		batch = append(batch, c)
		return len(batch) < exportBatch || send()
	})
	if err = cmp.Or(err, unsent, ctx.Err()); err == nil && !send() {
		return unsent
	}
	return err
}

func linesEncoder(w io.Writer) (encode func(wire.Record) error, flush func() error) {
	lines := json.NewEncoder(w)
	return func(r wire.Record) error { return lines.Encode(r) }, func() error { return nil }
}

// csvEncoder names its columns as an import expects them.
func csvEncoder(w io.Writer) (encode func(wire.Record) error, flush func() error) {
	out := safecsv.NewWriter(w)
	// An error in writing the header comes back with every later call.
	_ = out.Write("msisdn", "scope", "status", "source_type", "source_ref", "captured_at", "valid_until",
		"verification_method", "record_id", "created_at", "notice_version", "notice_language", "notice_hash")
	text := func(t consent.Time) string {
		if t == 0 {
			return ""
		}
		return t.String()
	}
	return func(r wire.Record) error {
		var version, language, hash string
		if n := r.Notice; n != nil {
			version, language, hash = n.Version, n.Language, n.Hash.String()
		}
		return out.Write(r.MSISDN, r.Scope.String(), r.Status.String(), r.Source.Type, cmp.Or(r.ImportedRef, r.Source.Ref),
			text(r.Source.CapturedAt), text(r.ValidUntil), string(r.Method), r.RecordID.String(), text(r.CreatedAt), version, language, hash)
	}, out.Flush
}
