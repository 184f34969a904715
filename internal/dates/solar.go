package dates

import "time"

// Solar returns the Solar Hijri date of a time's own day.
func Solar(t time.Time) (year, month, day int) {
	const yearsBehind = 621
	midnight, _ := gregorian(t.Year(), int(t.Month()), t.Day())
	for year = t.Year() - yearsBehind; ; year-- {
		for month = 12; month >= 1; month-- {
			if first, _ := solarHijri(year, month, 1); !first.After(midnight) {
				return year, month, 1 + int(midnight.Sub(first).Hours())/24
			}
		}
	}
}
