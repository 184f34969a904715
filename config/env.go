package config

import (
	"fmt"
	"os"
	"reflect"
	"strings"

	"github.com/goccy/go-yaml"
)

const envPrefix = "CONSENTD"

// applyEnv sets each key that has a variable, such as CONSENTD_VETO_SOCKET. A
// string is taken as it is, and anything else as YAML; a list of strings may
// also be written with just commas.
func applyEnv(v reflect.Value, name string) error {
	if v.Kind() == reflect.Struct {
		for field, value := range v.Fields() {
			inner := name
			if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key != "" {
				inner += "_" + strings.ToUpper(key)
			}
			if err := applyEnv(value, inner); err != nil {
				return err
			}
		}
		return nil
	}
	text, ok := os.LookupEnv(name)
	if !ok {
		return nil
	}
	if v.Kind() == reflect.String {
		v.SetString(text)
		return nil
	}
	if v.Type() == reflect.TypeFor[[]string]() && !strings.HasPrefix(text, "[") {
		text = "[" + text + "]"
	}
	v.SetZero()
	if err := decode([]byte(text), v, yaml.Strict()); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
