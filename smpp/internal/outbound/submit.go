package outbound

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ghasi/consentd/internal/pdu"
	"github.com/ghasi/consentd/internal/wait"
	"github.com/ghasi/consentd/smpp/internal/backoff"
	"github.com/ghasi/consentd/smpp/internal/session"
)

const (
	firstRetry   = 250 * time.Millisecond
	longestRetry = time.Minute
	// throttlePause silences the whole link, since SMSCs count by the second.
	throttlePause = time.Second
	// maxUnanswered bounds the copies that a subscriber gets from an SMSC that
	// sends a message and never says so.
	maxUnanswered = 5
)

// What became of a reply, as the metric's label says it.
const (
	sent   = "sent"
	failed = "failed"
)

// Why a reply failed, if not for the SMSC's status.
const (
	expired    = "EXPIRED"
	unanswered = "UNANSWERED"
	invalid    = "INVALID"
)

// settle sends r or audits its failure. It reports false if ctx ended first.
func (s *Sender) settle(ctx, grace context.Context, r reply) bool {
	var cause string
	if len(r.segments) == 0 {
		cause = invalid
	}
	fresh, cancel := context.WithDeadline(ctx, r.expires)
	defer cancel()
	for _, segment := range r.segments {
		if cause = s.send(fresh, grace, segment.Body(pdu.SubmitSM)); cause != "" {
			break
		}
	}
	if cause == "" {
		s.config.Replies.WithLabelValues(sent).Inc()
		return true
	}
	if ctx.Err() != nil {
		return false
	}

	log := s.config.Log.With().Str("messageId", r.id).Stringer("to", r.to).Str("cause", cause).Logger()
	for retry := (backoff.Backoff{First: firstRetry, Limit: longestRetry}); ; {
		err := s.config.Audit(grace, r.to, r.id, cause)
		if err == nil {
			break
		}
		log.Warn().Err(err).Msg("cannot yet audit a reply that failed")
		if !retry.Wait(ctx) {
			return false
		}
	}
	log.Warn().Msg("a reply has failed for good")
	s.config.Replies.WithLabelValues(failed).Inc()
	return true
}

// send tries one segment until the SMSC accepts it, or returns why it gave up.
func (s *Sender) send(ctx, grace context.Context, body []byte) (cause string) {
	retry := backoff.Backoff{First: firstRetry, Limit: longestRetry}
	for silences := 0; ; {
		status, err := s.submit(ctx, grace, body)
		switch {
		case err == nil && status == pdu.OK:
			return ""
		case err == nil && !s.temporary(status):
			return status.String()
		case ctx.Err() != nil:
			return expired
		case errors.Is(err, session.ErrNotSent):
			continue
		case err != nil:
			if silences++; silences == maxUnanswered {
				return unanswered
			}
		}
		retry.Wait(ctx)
	}
}

func (s *Sender) temporary(status pdu.Status) bool {
	switch status {
	case pdu.Throttled, pdu.QueueFull, pdu.SystemError, pdu.TemporaryAppError, pdu.InvalidBindStatus:
		return true
	}
	return slices.Contains(s.config.RetryStatuses, status)
}

// submit sends one submit_sm when the window, the link and the rate allow. Once
// it is sent, only grace ends the wait for its answer.
func (s *Sender) submit(ctx, grace context.Context, body []byte) (pdu.Status, error) {
	select {
	case s.window <- struct{}{}:
		defer func() { <-s.window }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	link, err := s.config.Session(ctx)
	if err != nil {
		return 0, err
	}
	// A turn that falls in a pause is given up, or all would leave at its end.
	for {
		if !wait.For(ctx, s.pause()) || !wait.For(ctx, s.limiter.Reserve().Delay()) {
			return 0, ctx.Err()
		}
		if s.pause() <= 0 {
			break
		}
	}

	status, err := link.Request(grace, pdu.SubmitSM, body)
	if err != nil {
		if !errors.Is(err, session.ErrNotSent) {
			s.config.Submits.WithLabelValues(unanswered).Inc()
		}
		return 0, err
	}
	s.config.Submits.WithLabelValues(label(status)).Inc()
	switch status {
	case pdu.Throttled:
		s.mu.Lock()
		s.quietUntil = time.Now().Add(throttlePause)
		s.mu.Unlock()
	case pdu.InvalidBindStatus:
		link.End(fmt.Errorf("the SMSC answered submit_sm with %s", status))
	}
	return status, nil
}

func (s *Sender) pause() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Until(s.quietUntil)
}

// label keeps an SMSC that answers with noise from making series without end.
func label(status pdu.Status) string {
	const lastVendorStatus = 0x4FF
	if status > lastVendorStatus {
		return "OTHER"
	}
	return status.String()
}
