package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"

	"github.com/ghasi/consentd/internal/textfile"
)

// maxFile holds tens of thousands of tenants.
const maxFile = 8 << 20

// noBreakSpace comes with text that is copied from a web page. It looks like a space, and is none to YAML.
const noBreakSpace = '\u00a0'

// defaultDataDir is beside the file.
const defaultDataDir = "data"

// Load reads the file at path, then the CONSENTD_ variables, and checks the
// result. With no path it starts from the defaults.
func Load(path string) (*Config, error) {
	c := new(Config)
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	name := "configuration"
	if path != "" {
		name = path
		if err := read(path, reflect.ValueOf(c).Elem(), yaml.Strict()); err != nil {
			return nil, err
		}
	}
	c.resolvePaths(dir)
	if err := applyEnv(reflect.ValueOf(c).Elem()); err != nil {
		return nil, err
	}
	// A path from the environment is relative to where the command is run.
	cwd, err := os.Getwd()
	if err != nil {
		cwd = dir
	}
	c.resolvePaths(cwd)
	if err := c.check(dir); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return c, nil
}

// DataDir returns the data directory alone, from a file that may have mistakes in its other settings.
func DataDir(path string) (string, error) {
	var only struct {
		DataDir string `yaml:"data_dir" path:"true"`
	}
	v := reflect.ValueOf(&only).Elem()
	if err := read(path, v); err != nil {
		return "", err
	}
	resolve(v, filepath.Dir(path), false)
	if err := applyEnv(v); err != nil {
		return "", err
	}
	return filepath.Abs(cmp.Or(only.DataDir, filepath.Join(filepath.Dir(path), defaultDataDir)))
}

func read(path string, into reflect.Value, options ...yaml.DecodeOption) error {
	f, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("read the configuration: %w", err)
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(textfile.Reader(f), maxFile+1))
	if err != nil {
		return fmt.Errorf("read the configuration: %w", err)
	}
	if len(text) > maxFile {
		return fmt.Errorf("%s is larger than the limit of %d MiB", path, maxFile>>20)
	}
	text = bytes.ReplaceAll(text, []byte("\x1a"), nil) // the end-of-file mark of DOS
	for n, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return fmt.Errorf("%s: line %d is not UTF-8; save the file as UTF-8", path, n+1)
		}
	}
	if err := decode(text, into, options...); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// decode gives errors a line but never its text, which may hold a password.
func decode(text []byte, into reflect.Value, options ...yaml.DecodeOption) error {
	file, err := parser.ParseBytes(text, 0)
	if err == nil {
		err = decodeDocument(file, into, options)
	}
	located, ok := errors.AsType[yaml.Error](err)
	if !ok || located.GetToken() == nil {
		return err
	}
	message := strings.Replace(located.GetMessage(), "unknown field", "unknown key", 1)
	if wrong, ok := errors.AsType[*yaml.TypeError](err); ok {
		message = "expected " + describe(wrong.DstType)
	}
	if wrong, ok := errors.AsType[*yaml.UnexpectedNodeTypeError](err); ok && wrong.Expected == ast.SequenceType {
		message = "expected a list, such as [a, b]"
	}
	line := located.GetToken().Position.Line
	if lines := bytes.Split(text, []byte("\n")); line >= 1 && line <= len(lines) && bytes.ContainsRune(lines[line-1], noBreakSpace) {
		message += "; the line has a no-break space (U+00A0), so type its spaces again"
	}
	return fmt.Errorf("line %d: %s", line, message)
}

func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Int:
		return "a whole number"
	case reflect.Bool:
		return "true or false"
	case reflect.String:
		return "text"
	case reflect.Slice:
		return "a list"
	}
	return "keys and values"
}

func decodeDocument(file *ast.File, into reflect.Value, options []yaml.DecodeOption) error {
	var body ast.Node
	for _, doc := range file.Docs {
		if doc.Body != nil && body != nil {
			return fmt.Errorf("line %d: a second document; put everything in one", doc.Body.GetToken().Position.Line)
		} else if doc.Body != nil {
			body = doc.Body
		}
	}
	if body == nil {
		return nil
	}
	ast.Walk(keepDigits{}, body)
	durations := yaml.CustomUnmarshaler(func(d *time.Duration, raw []byte) (err error) {
		text := strings.Trim(strings.TrimSpace(string(raw)), `"'`)
		if *d, err = time.ParseDuration(text); err == nil || text == "" {
			return nil
		}
		at := body.GetToken()
		for at.Next != nil && at.Value != text {
			at = at.Next
		}
		return &yaml.SyntaxError{Token: at, Message: fmt.Sprintf("%.40q is not a duration such as 30s, 5m or 24h", text)}
	})
	return yaml.NodeToValue(body, into.Addr().Interface(), append(options, durations)...)
}

// keepDigits makes a number that YAML would respell a string as it was written,
// so that the sender 0777 is not read as octal, nor a password as a float. The
// decoder still reads such a string into a setting that is a number.
type keepDigits struct{}

func (k keepDigits) Visit(node ast.Node) ast.Visitor {
	asWritten := func(n ast.Node) ast.Node {
		switch n := n.(type) {
		case *ast.IntegerNode:
			if fmt.Sprint(n.Value) != n.Token.Value {
				return ast.String(n.Token)
			}
		case *ast.FloatNode:
			return ast.String(n.Token)
		}
		return n
	}
	switch n := node.(type) {
	case *ast.MappingValueNode:
		n.Value = asWritten(n.Value)
	case *ast.SequenceNode:
		for i := range n.Values {
			n.Values[i] = asWritten(n.Values[i])
		}
	}
	return k
}

func (c *Config) resolvePaths(dir string) {
	resolve(reflect.ValueOf(c).Elem(), dir, false)
	if path, ok := strings.CutPrefix(c.DND.URL, "file://"); ok && !filepath.IsAbs(path) {
		c.DND.URL = "file://" + filepath.Join(dir, path)
	}
}

// resolve makes the fields that are tagged path absolute.
func resolve(v reflect.Value, dir string, isPath bool) {
	switch v.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			resolve(value, dir, field.Tag.Get("path") != "")
		}
	case reflect.Slice:
		for i := range v.Len() {
			resolve(v.Index(i), dir, isPath)
		}
	case reflect.String:
		if path := v.String(); isPath && path != "" && !filepath.IsAbs(path) {
			v.SetString(filepath.Join(dir, path))
		}
	}
}
