package scrub_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/ghasi/consentd/internal/msisdn"
	"github.com/ghasi/consentd/internal/scrub"
	"github.com/ghasi/consentd/internal/wire"
)

func plan(t *testing.T) *msisdn.Plan {
	p, err := msisdn.NewPlan("AF")
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// blockSevens blocks the numbers that end in 7.
func blockSevens(_ context.Context, numbers []string) (verdicts []wire.Verdict, _ error) {
	for _, n := range numbers {
		verdicts = append(verdicts, wire.Verdict{Allowed: !strings.HasSuffix(n, "7"), Reason: "BLOCKED_OPT_OUT"})
	}
	return verdicts, nil
}

func TestRowsKeepTheirColumns(t *testing.T) {
	const list = "Spring campaign\n\nName;Phone;Note\nمینا;۰۷۰ ۱۲۳ ۴۵۶۸;=1+1\nOmid;0701234567\nZia;9.37012E+10;x;extra\n"
	var allowed, blocked strings.Builder
	tally, err := scrub.Split(t.Context(), strings.NewReader(list), plan(t), blockSevens, &allowed, &blocked)
	if err != nil || tally.Allowed != 1 || tally.Blocked != 2 || tally.Reasons[wire.InvalidArgument] != 1 {
		t.Errorf("got %+v, %v", tally, err)
	}
	if want := "Name,Phone,Note\nمینا,+93701234568,'=1+1\n"; allowed.String() != want {
		t.Errorf("allowed:\n%s", &allowed)
	}
	if want := "Name,Phone,Note,reason\nOmid,+93701234567,,BLOCKED_OPT_OUT\nZia,9.37012E+10,x,INVALID_ARGUMENT: " + msisdn.ErrRounded.Error() + ",extra\n"; blocked.String() != want {
		t.Errorf("blocked:\n%s", &blocked)
	}
}

func TestManyBatchesKeepTheirOrder(t *testing.T) {
	var list, want, allowed strings.Builder
	for i := range 45000 {
		fmt.Fprintf(&list, "070%07d\n", i)
		if i%10 != 7 {
			fmt.Fprintf(&want, "+9370%07d\n", i)
		}
	}
	if _, err := scrub.Split(t.Context(), strings.NewReader(list.String()), plan(t), blockSevens, &allowed, io.Discard); err != nil || allowed.String() != want.String() {
		t.Errorf("%d bytes of %d, %v", allowed.Len(), want.Len(), err)
	}
	away := errors.New("the daemon is away")
	fail := func(context.Context, []string) ([]wire.Verdict, error) { return nil, away }
	if tally, err := scrub.Split(t.Context(), strings.NewReader(list.String()), plan(t), fail, io.Discard, io.Discard); !errors.Is(err, away) || tally.Allowed != 0 {
		t.Errorf("got %+v, %v", tally, err)
	}
}
