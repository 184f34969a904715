package control

import (
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/erasure"
)

// The operations behind the erasure commands.
const (
	ListErasures   Call[None, []consent.Erasure]         = "/erasure/list"
	RequestErasure Call[ErasureRequest, consent.Erasure] = "/erasure/request"
	RunErasures    Call[None, erasure.Result]            = "/erasure/run"
)

// ErasureRequest is an operator's, for a subscriber who asked some other way. MSISDN is in any writing.
type ErasureRequest struct{ MSISDN string }
