package consent

import "strings"

// AuthorKind says whose act a record is.
type AuthorKind string

// The kinds of author.
const (
	// AuthorAnonymous chose on an installation that had no number yet.
	AuthorAnonymous  AuthorKind = "ANONYMOUS"
	AuthorSubscriber AuthorKind = "SUBSCRIBER"
	AuthorTenant     AuthorKind = "TENANT"
	AuthorSupport    AuthorKind = "SUPPORT"
	AuthorSystem     AuthorKind = "SYSTEM"
)

func authorOf(actor string) AuthorKind {
	switch role, _, _ := strings.Cut(actor, ":"); role {
	case BySubscriber:
		return AuthorSubscriber
	case BySystem:
		return AuthorSystem
	case "support", "admin":
		return AuthorSupport
	}
	return AuthorTenant
}

// RecordAuthor returns the author of the record that an entry makes.
func (p *Payload) RecordAuthor() AuthorKind {
	if p.Author != "" {
		return p.Author
	}
	return authorOf(p.Actor)
}
