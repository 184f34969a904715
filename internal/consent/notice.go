package consent

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

// Errors of notices.
var (
	ErrNoticeExists   = errors.New("this version of the notice is published with other texts, and cannot change; publish a new version")
	ErrNoticeVersion  = errors.New("the tenant has not published this version of the notice for this scope")
	ErrNoticeLanguage = errors.New("this version of the notice has no text in this language")
	ErrNoticeHash     = errors.New("the hash is not the SHA-256 of the published text")
	ErrNoticeOrder    = errors.New("versions only go up")
	ErrNoticeOutdated = errors.New("a later major version has outdated this notice")
)

// Publication is the part of NOTICE_PUBLISHED. The texts are in Private.Bulk,
// as JSON, because a payload is normalised and they must stay byte for byte.
type Publication struct {
	Version string `json:"noticeVersion"`
	// Hashes has the SHA-256 of each text, by language.
	Hashes map[string]Digest `json:"noticeHashes"`
}

// Notice is one version of the words that a tenant asks people to agree to.
type Notice struct {
	Publication
	Scope       Scope             `json:"scope"`
	Texts       map[string]string `json:"texts"`
	PublishedAt Time              `json:"publishedAt"`
	// Seq is the entry that published it.
	Seq uint64 `json:"seq"`
}

// NoticeRef names the text that a subscriber was shown.
type NoticeRef struct {
	Version  string `json:"version"`
	Language string `json:"language"`
	Hash     Digest `json:"hash"`
}

// NoticePlace is a notice's place among its tenant's: by scope, and then by version.
type NoticePlace struct {
	Scope Scope
	Rank  uint32
}

func (p NoticePlace) key(tenant TenantID) []byte {
	return binary.BigEndian.AppendUint32(key(noticeTag, tenant[:], []byte{byte(p.Scope)}), p.Rank)
}

func noticeKey(tenant TenantID, scope Scope, text string) []byte {
	v, err := parseVersion(text)
	if err != nil {
		v = math.MaxUint32 // no notice has this one
	}
	return NoticePlace{scope, uint32(v)}.key(tenant)
}

// Publish adds a version of a notice, and reports whether it is new.
func (tx *Tx) Publish(by Author, tenant TenantID, scope Scope, version string, texts map[string]string) (Notice, bool, error) {
	if err := tx.requireActive(tenant); err != nil {
		return Notice{}, false, err
	}
	n, found, err := getJSON[Notice](tx, noticeKey(tenant, scope, version))
	if found && !maps.Equal(n.Texts, texts) {
		return Notice{}, false, ErrNoticeExists
	}
	if found || err != nil {
		return n, false, err
	}
	if err := tx.checkOrder(Topic{tenant, scope}, version); err != nil {
		return Notice{}, false, err
	}
	n = Notice{Publication{version, map[string]Digest{}}, scope, texts, tx.Now, tx.next}
	for language, text := range texts {
		n.Hashes[language] = sha256.Sum256([]byte(text))
	}
	bulk, err := json.Marshal(texts)
	if err != nil {
		return Notice{}, false, err
	}
	return n, true, tx.appendBy(by, Payload{Type: NoticePublished, Tenant: tenant, Scope: scope, Publication: &n.Publication}, Private{Bulk: bulk})
}

func (tx *Tx) checkOrder(t Topic, text string) error {
	v, bad := parseVersion(text)
	s, err := tx.series(t)
	if latest, _ := parseVersion(s.Latest); bad == nil && v < latest {
		return fmt.Errorf("%w, and %s is published", ErrNoticeOrder, s.Latest)
	}
	return errors.Join(err, bad)
}

// CurrentNotice returns the latest version for a scope, if there is any.
func (tx *Tx) CurrentNotice(tenant TenantID, scope Scope) (n Notice, found bool, err error) {
	s, err := tx.series(Topic{tenant, scope})
	if err != nil || s.Latest == "" {
		return n, false, err
	}
	return getJSON[Notice](tx, noticeKey(tenant, scope, s.Latest))
}

// In returns the text to show to a reader of some languages, best first, and what
// names it. Another region's text serves before the next language, and English before any other.
func (n Notice) In(languages ...string) (NoticeRef, string) {
	has := slices.Sorted(maps.Keys(n.Texts))
	for _, wanted := range slices.Concat(languages, []string{"en"}, has) {
		base, _, _ := strings.Cut(wanted, "-")
		i := slices.Index(has, wanted)
		if i < 0 {
			i = slices.IndexFunc(has, func(l string) bool { return strings.HasPrefix(l+"-", base+"-") })
		}
		if i >= 0 {
			return NoticeRef{n.Version, has[i], n.Hashes[has[i]]}, n.Texts[has[i]]
		}
	}
	return NoticeRef{}, ""
}

// NoticeSeq returns the entry that published a version of a notice.
func (tx *Tx) NoticeSeq(tenant TenantID, scope Scope, version string) (uint64, error) {
	n, found, err := getJSON[Notice](tx, noticeKey(tenant, scope, version))
	if err == nil && !found {
		err = ErrNoticeVersion
	}
	return n.Seq, err
}

// EachNotice visits a tenant's committed notices from a place on, while visit returns true.
func (tx *Tx) EachNotice(tenant TenantID, from NoticePlace, visit func(Notice, NoticePlace) bool) error {
	var bad error
	prefix := key(noticeTag, tenant[:])
	err := tx.store.Scan(prefix, from.key(tenant), func(k, value []byte) bool {
		var n Notice
		bad = json.Unmarshal(value, &n)
		return bad == nil && visit(n, NoticePlace{n.Scope, binary.BigEndian.Uint32(k[len(prefix)+1:])})
	})
	return errors.Join(err, bad)
}

func (tx *Tx) applyNotice(e *Entry) error {
	if e.Publication == nil {
		return errIncomplete
	}
	n := Notice{Publication: *e.Publication, Scope: e.Scope, PublishedAt: e.At, Seq: e.Seq}
	if err := json.Unmarshal(e.Private.Bulk, &n.Texts); err != nil {
		return err
	}
	return errors.Join(putJSON(tx, noticeKey(e.Tenant, e.Scope, n.Version), n, 0), tx.extendSeries(Topic{e.Tenant, e.Scope}, n.Version, e.At))
}

func (tx *Tx) checkNotice(t Topic, ref NoticeRef) error {
	n, found, err := getJSON[Publication](tx, noticeKey(t.Tenant, t.Scope, ref.Version))
	hash, translated := n.Hashes[ref.Language]
	switch {
	case err != nil:
		return err
	case !found:
		return ErrNoticeVersion
	case !translated:
		return ErrNoticeLanguage
	case hash != ref.Hash:
		return ErrNoticeHash
	}
	return nil
}
