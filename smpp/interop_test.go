package smpp

import (
	"strings"
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/smsctest"
)

func TestAgainstOtherImplementations(t *testing.T) {
	const gsm = "Reply STOP to a@b.af: £5 or €6 [ñ_é]"
	for _, other := range []smsctest.Implementation{smsctest.NPM, smsctest.Perl} {
		t.Run(other.Name, func(t *testing.T) {
			t.Parallel()
			requests := []smsctest.Seen{
				{Command: "enquire_link"},
				{Command: "deliver_sm", DataCoding: 8, Text: "بند کړئ"},
				{Command: "deliver_sm", DataCoding: 0, Text: gsm},
				{Command: "data_sm", DataCoding: 3, Text: "ARRÊT"},
				{Command: "deliver_sm", DataCoding: 8, Header: "080412340202", Text: "و"},
				{Command: "deliver_sm", DataCoding: 8, Header: "080412340201", Text: "لغ"},
			}
			for i := range requests {
				requests[i].From, requests[i].FromTON, requests[i].To = subscriber[1:], 1, "4455"
			}
			smsc := other.Start(t, requests...)
			r := newRig(t, smsctest.Config{})
			r.link.Address, r.link.EnquireLink = smsc.Address, 50*time.Millisecond
			p := r.start()
			enquiry := smsctest.Seen{Command: "enquire_link"}
			expect := func(want smsctest.Seen) {
				t.Helper()
				got := smsc.Next()
				for got == enquiry && want != enquiry {
					got = smsc.Next()
				}
				if got != want {
					t.Fatalf("the SMSC read %+v\nwant %+v", got, want)
				}
			}

			expect(smsctest.Seen{Command: "bind_transceiver", SystemID: smsctest.SystemID, Password: smsctest.Password, Version: 0x34})
			for _, request := range requests {
				expect(smsctest.Seen{Command: request.Command + "_resp"})
			}
			r.wantBodies("بند کړئ", gsm, "ARRÊT", "لغو")

			head, tail := strings.Repeat("ښ", 66), "🙏 مننه"
			r.queue(request{SenderID: "Acme", Body: gsm})
			r.queue(request{Body: head + tail})
			expect(smsctest.Seen{Command: "submit_sm", From: "Acme", FromTON: 5, To: subscriber[1:], ToTON: 1, Text: gsm})
			expect(smsctest.Seen{Command: "submit_sm", From: "4455", FromTON: 3, To: subscriber[1:], ToTON: 1, Header: "0003020201", Text: head})
			expect(smsctest.Seen{Command: "submit_sm", From: "4455", FromTON: 3, To: subscriber[1:], ToTON: 1, Header: "0003020202", Text: tail})
			r.untilSent()

			expect(enquiry)
			p.stop()
			expect(smsctest.Seen{Command: "unbind"})
			if binds := r.metric("consent_smpp_binds_total"); binds != 1 || len(r.audited) > 0 {
				t.Errorf("%v binds; audited %v", binds, r.audited)
			}
		})
	}
}
