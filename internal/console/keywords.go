package console

import (
	"strings"

	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/keyword"
)

type keywordPage struct {
	Text, Sender, Language string
	Languages              []string
	// Match is nil until a message has been tried.
	Match         *keyword.Result
	Effect, Reply string
}

func (v *visit) showKeywords(p keywordPage) error {
	p.Languages = []string{"en", "fa", "ps", "ar"}
	return render(v, "keywords", "Keywords", p)
}

func (v *visit) askMessage() error { return v.showKeywords(keywordPage{}) }

// tryMessage asks the policy as the pipeline does, and stops short of the ledger.
func (v *visit) tryMessage() error {
	form, rules := v.r.PostFormValue, v.Policy.Get()
	p := keywordPage{Text: strings.ReplaceAll(form("text"), "\r\n", "\n"), Sender: form("sender"), Language: form("language")}
	to := rules.Sender(p.Sender)
	p.Match = new(rules.Match(to, p.Text, p.Language))
	mo := consent.MO{Message: consent.Message{Action: consent.Action(p.Match.Action), Language: p.Match.Language}}
	if p.Match.Action != keyword.None {
		rules.Settle(&mo, to)
	}
	whose := "the sender's tenant"
	if to.Tenant != nil {
		whose = isolated(rules.TenantName(to.Tenant.ID)) + " (" + scopeList(mo.Scopes) + ")"
	}
	switch mo.Action {
	case consent.Stop:
		p.Effect = "It opts the number out of messages from " + whose + "."
	case consent.StopAll:
		p.Effect = "It opts the number out of messages from every tenant."
	case consent.Start:
		p.Effect = "It puts back what stood before the subscriber's STOP, with " + whose + ". It never creates consent."
	case consent.Help:
		p.Effect = "It asks for help, and changes nothing."
	default:
		p.Effect = "It is an ordinary message, and changes nothing."
	}
	if to.Tenant != nil {
		p.Reply = mo.ReplyBody
	} else if to.ID != "" {
		p.Effect += " No tenant owns this sender: a STOP or START to it is held until one does."
	}
	return v.showKeywords(p)
}

func scopeList(scopes []consent.Scope) string {
	names := make([]string, len(scopes))
	for i, scope := range scopes {
		names[i] = scope.String()
	}
	return strings.Join(names, ", ")
}
