package veto

import (
	"bytes"
	"errors"
)

// maxCommand is the most bytes that one command may take. A CHECK takes about 120.
const maxCommand = 8 << 10

var (
	errTooLong   = errors.New("a command may take at most 8 KiB")
	errMalformed = errors.New("expected an array of bulk strings")
	errArity     = errors.New("the arguments are <tenant> <msisdn> [scope [lane]]")
)

// command is a parsed command. Its arguments point into the input.
type command struct {
	// args are the first few, and nil beyond count. No command needs more.
	args  [5][]byte
	count int
}

// is compares the command's name, in any letter case, with one in upper case.
func (c *command) is(name string) bool {
	if len(c.args[0]) != len(name) {
		return false
	}
	for i, b := range c.args[0] {
		if b&^('a'-'A') != name[i] {
			return false
		}
	}
	return true
}

func (c *command) add(arg []byte) {
	if c.count < len(c.args) {
		c.args[c.count] = arg
	}
	c.count++
}

// parse reads the first command of input, as an array or as a line of words, and
// returns its length. That is zero if it is not all there yet.
func (c *command) parse(input []byte) (n int, err error) {
	*c = command{}
	input = input[:min(len(input), maxCommand)]
	if len(input) > 0 && input[0] == '*' {
		n, err = c.parseArray(input)
	} else {
		n = c.parseLine(input)
	}
	if n == 0 && err == nil && len(input) == maxCommand {
		err = errTooLong
	}
	return n, err
}

func (c *command) parseLine(input []byte) int {
	end := bytes.IndexByte(input, '\n')
	for start, i := 0, 0; i <= end; i++ {
		if b := input[i]; b != ' ' && b != '\t' && b != '\r' && b != '\n' {
			continue
		}
		if word := input[start:i]; len(word) > 1 && word[0] == word[len(word)-1] && (word[0] == '"' || word[0] == '\'') {
			c.add(word[1 : len(word)-1])
		} else if len(word) > 0 {
			c.add(word)
		}
		start = i + 1
	}
	return end + 1
}

func (c *command) parseArray(input []byte) (int, error) {
	count, at, err := length(input, 0, '*')
	for ; count > 0 && at > 0; count-- {
		var size int
		if size, at, err = length(input, at, '$'); at == 0 || at+size+2 > len(input) {
			return 0, err
		}
		if input[at+size] != '\r' || input[at+size+1] != '\n' {
			return 0, errMalformed
		}
		c.add(input[at : at+size])
		at += size + 2
	}
	return at, err
}

// length reads a line such as $12 at an offset, and returns the number and the
// offset after it. That is zero if the line is not all there yet.
func length(input []byte, at int, marker byte) (n, next int, err error) {
	if at < len(input) && input[at] != marker {
		return 0, 0, errMalformed
	}
	for i := at + 1; i+1 < len(input); i++ {
		switch b := input[i]; {
		case '0' <= b && b <= '9':
			if n = n*10 + int(b-'0'); n > maxCommand {
				return 0, 0, errTooLong
			}
		case b == '\r' && input[i+1] == '\n' && i > at+1:
			return n, i + 2, nil
		default:
			return 0, 0, errMalformed
		}
	}
	return 0, 0, nil
}
