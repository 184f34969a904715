package api

import (
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/wire"
)

// A notice is what a person reads before agreeing. These hold several pages in each of many languages.
const (
	maxNoticeLanguages = 16
	maxNoticeBytes     = 64 << 10
	// maxNoticePage keeps a page of the longest notices to a few megabytes.
	maxNoticePage = 100
)

var languageTag = regexp.MustCompile(`^[a-z]{2,3}(-[a-z0-9]{2,8}){0,2}$`)

func (f *fields) version(field, text string) string {
	f.note(field, consent.CheckVersion(text))
	return text
}

// language gives each language one spelling.
func (f *fields) language(field, text string) string {
	if text = strings.ToLower(text); !languageTag.MatchString(text) {
		f.fail(field, "a language must be a tag such as en, fa or ps")
	}
	if base, _, _ := strings.Cut(text, "-"); base == "prs" || base == "dr" {
		return "fa" + text[len(base):]
	}
	return text
}

func noticeBody(n consent.Notice) wire.Notice {
	return wire.Notice{Scope: n.Scope, Version: n.Version, Texts: n.Texts, Hashes: n.Hashes, PublishedAt: n.PublishedAt}
}

func (s *Server) postNotice(x *exchange) error {
	r, err := readJSON[wire.NoticeRequest](x)
	if err != nil {
		return err
	}
	tenant, err := x.tenant(r.TenantID, inBody)
	if err != nil {
		return err
	}
	f := fields{location: inBody}
	scope, version := f.scope("scope", r.Scope), f.version("version", r.Version)
	texts := map[string]string{}
	for _, tag := range slices.Sorted(maps.Keys(r.Texts)) {
		language, text := f.language("texts", tag), r.Texts[tag]
		if _, twice := texts[language]; twice || strings.TrimSpace(text) == "" {
			f.fail("texts", "each language needs one text that is not empty")
		}
		texts[language] = text
	}
	if encoded, _ := json.Marshal(texts); len(texts) == 0 || len(texts) > maxNoticeLanguages || len(encoded) > maxNoticeBytes {
		f.fail("texts", "it must hold 1 to %d languages, and at most %d bytes of JSON", maxNoticeLanguages, maxNoticeBytes)
	}
	if err := f.err(); err != nil {
		return err
	}
	request := wire.NoticeRequest{TenantID: tenant.String(), Scope: scope.String(), Version: version, Texts: texts}
	m, err := write(x.ctx, s, &x.call, request, func(tx *consent.Tx) (made[wire.Notice], error) {
		n, isNew, err := tx.Publish(x.Author, tenant, scope, version, texts)
		return made[wire.Notice]{noticeBody(n), isNew}, err
	})
	return replyMade(x, m, err)
}

func (s *Server) getNotices(x *exchange) error {
	tenant, err := x.tenant(x.query.Get("tenantId"), inQuery)
	if err != nil {
		return err
	}
	f := fields{location: inQuery}
	scope, p := f.scopeOrAll(x.query.Get("scope")), newPager[wire.Notice](s, x, &f)
	if err := f.err(); err != nil {
		return err
	}
	p.limit = min(p.limit, maxNoticePage)
	err = s.Ledger.View(func(tx *consent.Tx) error {
		// Here a position's Seq holds a Rank.
		from := consent.NoticePlace{Scope: max(p.from.Scope, scope), Rank: uint32(p.from.Seq)}
		return tx.EachNotice(tenant, from, func(n consent.Notice, at consent.NoticePlace) bool {
			return (scope == 0 || at.Scope == scope) && p.add(noticeBody(n), position{Seq: uint64(at.Rank), Scope: at.Scope})
		})
	})
	return reply(x, p.page, err)
}
