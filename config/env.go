package config

import (
	"fmt"
	"iter"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
)

const envPrefix = "CONSENTD"

// FileVariable names the configuration file.
const FileVariable = envPrefix + "_CONFIG"

// kubernetesLink matches the variables that Kubernetes sets for a service whose name begins with consentd.
var kubernetesLink = regexp.MustCompile(`_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_\w+)?)$`)

// UnknownVariables returns the CONSENTD_ variables that name no key. They are
// no error, as an unknown key in the file is, because other programs share the environment.
func UnknownVariables() (names []string) {
	known := maps.Collect(variables(reflect.ValueOf(new(Config)).Elem()))
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		if _, ok := known[name]; !ok && strings.HasPrefix(name, envPrefix+"_") && name != FileVariable && !kubernetesLink.MatchString(name) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// variables yields each key of settings under the name of its variable.
func variables(settings reflect.Value) iter.Seq2[string, reflect.Value] {
	return func(yield func(string, reflect.Value) bool) { walkKeys(settings, envPrefix, yield) }
}

func walkKeys(v reflect.Value, name string, yield func(string, reflect.Value) bool) bool {
	if v.Kind() != reflect.Struct {
		return yield(name, v)
	}
	for field, value := range v.Fields() {
		inner := name
		if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key != "" {
			inner += "_" + strings.ToUpper(key)
		}
		if !walkKeys(value, inner, yield) {
			return false
		}
	}
	return true
}

// applyEnv sets each key that has a variable, such as CONSENTD_VETO_SOCKET. A
// string is taken as it is, and anything else as YAML; a list of strings may
// also be written with just commas.
func applyEnv(settings reflect.Value) error {
	for name, v := range variables(settings) {
		if err := applyVariable(v, name); err != nil {
			return err
		}
	}
	return nil
}

func applyVariable(v reflect.Value, name string) error {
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
