package config

import (
	"cmp"
	"fmt"
	"time"

	"github.com/ghasi/consentd/internal/schedule"
)

const defaultZone = "Asia/Kabul"

func checkZone(key string, zone *string) error {
	*zone = cmp.Or(*zone, defaultZone)
	if _, err := time.LoadLocation(*zone); err != nil {
		return fmt.Errorf("%s: %q is not a zone such as %s", key, *zone, defaultZone)
	}
	return nil
}

func checkSchedule(key string, expression *string, byDefault, zone string) error {
	*expression = cmp.Or(*expression, byDefault)
	if _, err := schedule.Parse(*expression, zone); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return nil
}
