package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/ghasi/consentd/internal/control"
	"github.com/ghasi/consentd/internal/deadletter"
)

const lettersPerPage = 100

var errEnough = errors.New("the page is full")

type lettersPage struct {
	// Letters are without their events, which hold numbers and messages.
	Letters  []deadletter.Letter
	Total    uint64
	More     bool
	Replayed string
}

func (v *visit) deadLetters() (err error) {
	ctx, cancel := context.WithTimeout(v.ctx, patience)
	defer cancel()
	var p lettersPage
	if n, err := strconv.Atoi(v.r.URL.Query().Get("replayed")); err == nil {
		p.Replayed = count(n, "message")
	}
	if p.Total, err = v.Letters.Count(ctx); err == nil {
		err = v.Letters.Each(ctx, func(l deadletter.Letter) error {
			if p.More = len(p.Letters) == lettersPerPage; p.More {
				return errEnough
			}
			l.Event = nil
			p.Letters = append(p.Letters, l)
			return nil
		})
	}
	if err != nil && !errors.Is(err, errEnough) {
		return refusal{http.StatusServiceUnavailable, "The dead letters cannot be read", sentence(err.Error())}
	}
	return render(v, "letters", "Dead letters", p)
}

func (v *visit) replay() error {
	var request control.ReplayRequest
	if which := v.r.PostFormValue("letter"); which != "all" {
		id, err := strconv.ParseUint(which, 10, 64)
		if err != nil {
			return refusal{http.StatusBadRequest, "Refused", "The form names no dead letter, so nothing was done."}
		}
		request.IDs = []uint64{id}
	}
	result, err := v.Replay(v.ctx, request)
	v.Log.Info().Str("actor", v.Actor).Int("count", result.Replayed).Msg("an operator has replayed dead letters")
	if err != nil {
		return refusal{http.StatusConflict, "Not all were replayed", sentence(err.Error())}
	}
	return v.redirect(fmt.Sprint(lettersPath, "?replayed=", result.Replayed))
}
