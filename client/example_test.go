package client_test

import (
	"context"
	"fmt"

	"github.com/ghasi/consentd/client"
)

// With no daemon behind the socket, the answer is no.
func Example() {
	veto := client.New("data/veto.sock", client.Options{})
	defer veto.Close()

	verdict := veto.Check(context.Background(), client.Request{
		Tenant: "3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59",
		MSISDN: "+93701234567",
		Scope:  "MARKETING",
	})
	fmt.Println(verdict.Allowed, verdict.Reason)
	// Output: false CONSENT_UNKNOWN
}
