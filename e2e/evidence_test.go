package e2e

import (
	"testing"
	"time"

	"github.com/ghasi/consentd/internal/testbed"
)

func TestOldEvidenceNeverUndoesAnErasure(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme, then, stopped := callerOf(t, d, "--tenant", "Acme"), timeAgo(time.Hour), testbed.Number(1)
	for _, number := range []string{testbed.A, stopped} {
		acme.call("POST", recordsPath, optInBody(number, "MARKETING", then)).expect(201)
	}
	d.Send(from(stopped, "ACME", "STOP"))
	d.Run("erasure", "request", testbed.A).Expect(t, 0)
	d.Run("erasure", "request", stopped).Expect(t, 0)
	d.Run("erasure", "run").Expect(t, 0, "subscribers erased: 2")
	d.Send(from(stopped, "ACME", "START"))

	acme.call("POST", recordsPath, optInBody(testbed.A, "MARKETING", then)).expect(409, "erased")
	acme.call("POST", recordsPath, optInBody(stopped, "MARKETING", then)).expect(409)
	acme.upload("", importHead+testbed.A+",MARKETING,form,"+timeAgo(time.Minute)+"\n"+stopped+",MARKETING,form,"+then+"\n").expect(200, `"accepted":0`, "erased")
	for _, number := range []string{testbed.A, stopped} {
		expectVerdict(t, d, number, "MARKETING", noRecord)
		acme.call("POST", recordsPath, optInBody(number, "MARKETING", timeAgo(0))).expect(201)
	}
	d.Run("audit", "verify", "--state").Expect(t, 0)
}

func TestAClaimCannotProlongADoubleOptIn(t *testing.T) {
	t.Parallel()
	d := testbed.Start(t, "")
	acme := callerOf(t, d, "--tenant", "Acme")
	id, link := invite(acme, testbed.A, "MARKETING", endsIn(10))
	newPhone(t, d.HTTP).press(link).expect(200)
	claim := func(more string) apiAnswer {
		return acme.call("POST", recordsPath, `{"msisdn":"+93701234567","scope":"MARKETING","verificationMethod":"DOUBLE_OPT_IN",`+
			`"source":{"type":"WEB_FORM","ref":"`+id+`","capturedAt":"`+timeAgo(0)+`"}`+more+`}`)
	}
	claim("").expect(200)
	claim(","+endsIn(11)).expect(409, "beyond")
	claim("," + endsIn(9)).expect(201)
}
