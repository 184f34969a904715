// Package schedule reads the cron expressions of the daily jobs.
package schedule

import (
	"fmt"
	"time"
	_ "time/tzdata" // a zone must resolve on a host without tzdata

	"github.com/robfig/cron/v3"
)

// Parse reads an expression in a time zone. It refuses one that never comes.
func Parse(expression, zone string) (cron.Schedule, error) {
	s, err := cron.ParseStandard("CRON_TZ=" + zone + " " + expression)
	if err != nil {
		return nil, fmt.Errorf("%q is not a cron expression such as \"0 3 * * *\": %w", expression, err)
	}
	if s.Next(time.Now()).IsZero() {
		return nil, fmt.Errorf("%q never comes", expression)
	}
	return s, nil
}
