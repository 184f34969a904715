package auth_test

import (
	"strings"
	"testing"

	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/secrets"
)

func TestAnActorNeverHoldsANumberInAnyWriting(t *testing.T) {
	keys := must(secrets.Generate())
	for subject, hidden := range map[string]bool{
		"0701234567": true, "+93 70 123 4567": true, "tel:(070) 123-4567": true, "۰۷۰۱۲۳۴۵۶۷": true, "0701234567-0701234568": true,
		"mina": false, "مینا": false, "desk-2026-12": false, "3f2b8c1e-5d4a-4666-9777-0e1d2c3b4a59": false,
	} {
		actor := auth.Caller{Subject: subject}.Actor(keys, auth.Support)
		if strings.HasPrefix(actor, "support:digest-") != hidden || (actor == "support:"+subject) == hidden {
			t.Errorf("%s acts as %s", subject, actor)
		}
	}
}
