package citizen

import (
	"fmt"

	"github.com/ghasi/consentd/internal/consent"
)

// The texts are model-written. A code fits one SMS, and ends it, where phones
// look for one. An invitation's link stands last, on a line of its own.

func codeText(language, code string) string {
	return map[string]string{
		"en": "Tell nobody this code. It signs you in to your SMS consent page: ",
		"fa": "این کود را به کسی نگویید. کود ورود به صفحه رضایت پیام: ",
		"ps": "دا کوډ چا ته مه وایئ. د رضایت پاڼې ته د ننوتلو کوډ: ",
		"ar": "لا تخبر أحدًا بهذا الرمز. رمز الدخول إلى صفحة الموافقات: ",
	}[language] + code
}

func invitationText(language, tenant string, scope consent.Scope, link string) string {
	format := map[string]string{
		"en": "%s asks to send you %s. To agree, open:\n%s",
		"fa": "%s می\u200cخواهد به شما %s بفرستد. برای موافقت باز کنید:\n%s",
		"ps": "%s غواړي تاسو ته %s ولېږي. د منلو لپاره یې پرانیزئ:\n%s",
		"ar": "يطلب %s أن يرسل إليك %s. للموافقة افتح:\n%s",
	}[language]
	return fmt.Sprintf(format, tenant, ScopeName(language, scope), link)
}

// ScopeName says what messages a scope covers.
func ScopeName(language string, scope consent.Scope) string {
	return map[string][4]string{
		"en": {"service messages", "offers and news", "sign-in codes", "emergency alerts"},
		"fa": {"پیام\u200cهای خدماتی", "اعلانات و اخبار", "کودهای ورود", "هشدارهای اضطراری"},
		"ps": {"خدماتي پیغامونه", "اعلانونه او خبرونه", "د ننوتلو کوډونه", "بېړني خبرداري"},
		"ar": {"رسائل الخدمة", "العروض والأخبار", "رموز الدخول", "تنبيهات الطوارئ"},
	}[language][scope-consent.Transactional]
}
