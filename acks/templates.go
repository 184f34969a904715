// Package acks words and signs the replies that confirm a subscriber's message.
// The ledger decides when one is due, and the relay sends it.
package acks

import (
	"fmt"
	"maps"
	"regexp"
	"strings"

	"github.com/ghasi/consentd/config"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/smstext"
	"github.com/ghasi/consentd/keyword"
)

// maxSegments bounds what one reply costs, and how much of a block it takes.
const maxSegments = 6

type slot struct {
	kind     consent.Action
	language string
}

// Templates hold a text for every kind of reply in every language.
type Templates struct{ texts map[slot]string }

// Defaults returns the built-in texts, which are model-written. Each fits one
// SMS. None names the sender, whose name the phone shows above it.
func Defaults() Templates {
	return Templates{map[slot]string{
		{consent.Stop, "en"}: "You are unsubscribed from this sender. Reply START to get these messages again.",
		{consent.Stop, "fa"}: "اشتراک شما لغو شد. برای دریافت دوباره «شروع» را بفرستید.",
		{consent.Stop, "ps"}: "ستاسو ګډون لغوه شو. د بیا ترلاسه کولو لپاره «پیل» ولېږئ.",
		{consent.Stop, "ar"}: "تم إلغاء اشتراكك. لاستلام الرسائل مجددًا أرسل «ابدأ».",

		{consent.StopAll, "en"}: "You are unsubscribed from all senders. Reply START to a sender to get its messages again.",
		{consent.StopAll, "fa"}: "همه اشتراک\u200cهای شما لغو شد. برای بازگشت به فرستنده «شروع» بفرستید.",
		{consent.StopAll, "ps"}: "ستاسو ټول ګډونونه لغوه شول. د بیا پیل لپاره لېږونکي ته «پیل» ولېږئ.",
		{consent.StopAll, "ar"}: "تم إلغاء كل اشتراكاتك. للعودة إلى مرسل أرسل إليه «ابدأ».",

		{consent.Start, "en"}: "Messages from this sender are on again. Reply STOP to stop them.",
		{consent.Start, "fa"}: "پیام\u200cهای این فرستنده دوباره فعال شد. برای توقف «لغو» را بفرستید.",
		{consent.Start, "ps"}: "د دې لېږونکي پیغامونه بیا فعال شول. د بندولو لپاره «ودروه» ولېږئ.",
		{consent.Start, "ar"}: "أعيد تفعيل رسائل هذا المرسل. لإيقافها أرسل «إيقاف».",

		{consent.Help, "en"}: "To stop messages from this sender, reply STOP. For all senders, reply STOPALL. To get them again, reply START.",
		{consent.Help, "fa"}: "برای توقف پیام\u200cها «لغو» و برای دریافت دوباره «شروع» را بفرستید.",
		{consent.Help, "ps"}: "د پیغامونو د بندولو لپاره «ودروه» او د بیا پیل لپاره «پیل» ولېږئ.",
		{consent.Help, "ar"}: "لإيقاف الرسائل أرسل «إيقاف»، ولاستلامها مجددًا أرسل «ابدأ».",
	}}
}

var placeholder = regexp.MustCompile(`\{[^{}]*\}`)

// With returns t with some texts replaced. An error starts with the key at fault.
func (t Templates) With(own config.Templates) (Templates, error) {
	kinds := map[consent.Action]map[string]string{
		consent.Stop: own.Stop, consent.StopAll: own.StopAll, consent.Start: own.Start, consent.Help: own.Help,
	}
	if len(own.Stop)+len(own.StopAll)+len(own.Start)+len(own.Help) > 0 {
		t.texts = maps.Clone(t.texts)
	}
	for kind, texts := range kinds {
		for written, text := range texts {
			language, ok := keyword.ParseLanguage(written)
			if !ok {
				return t, fmt.Errorf("templates.%s: %q is not en, fa, ps or ar", kind, written)
			}
			text = strings.TrimSpace(text)
			if text == "" || smstext.Segments(text) > maxSegments {
				return t, fmt.Errorf("templates.%s.%s: a reply takes 1 to %d SMS segments", kind, written, maxSegments)
			}
			for _, name := range placeholder.FindAllString(text, -1) {
				if name != "{tenant}" && name != "{sender}" {
					return t, fmt.Errorf("templates.%s.%s: %s is neither {tenant} nor {sender}", kind, written, name)
				}
			}
			t.texts[slot{kind, language}] = text
		}
	}
	return t, nil
}

// Text returns a reply. The language is one that keyword.ParseLanguage gives.
func (t Templates) Text(kind consent.Action, language, tenant, sender string) string {
	text := t.texts[slot{kind, language}]
	if !strings.Contains(text, "{") {
		return text
	}
	return strings.NewReplacer("{tenant}", tenant, "{sender}", sender).Replace(text)
}
