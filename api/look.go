package api

import (
	"github.com/ghasi/consentd/internal/auth"
	"github.com/ghasi/consentd/internal/consent"
	"github.com/ghasi/consentd/internal/msisdn"
)

// lookAt returns a subscriber whose history is to be shown. A look by the
// support role is first recorded, as it is in the console.
func (s *Server) lookAt(x *exchange, number msisdn.Number) (*consent.Subscriber, error) {
	if x.role != auth.Support {
		return s.subscriber(number)
	}
	var sub consent.Subscriber
	err := s.commit(x.ctx, func(tx *consent.Tx) (err error) {
		sub, err = tx.Look(x.Author, number)
		return err
	})
	return &sub, err
}
