package client

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strconv"
)

var errProtocol = errors.New("the reply is not a verdict; is this the veto socket?")

// appendCheck sends each argument with its length, so that no value can be taken for a second command.
func appendCheck(dst []byte, r Request) []byte {
	args := []string{"CHECK", r.Tenant, r.MSISDN, cmp.Or(r.Scope, "TRANSACTIONAL"), r.Lane}
	if r.Lane == "" {
		args = args[:4]
	}
	dst = append(dst, '*', '0'+byte(len(args)), '\r', '\n')
	for _, arg := range args {
		dst = strconv.AppendInt(append(dst, '$'), int64(len(arg)), 10)
		dst = append(append(append(dst, "\r\n"...), arg...), "\r\n"...)
	}
	return dst
}

// readVerdict reads one reply. After an error the connection is of no more use.
func readVerdict(in *bufio.Reader) (v Verdict, err error) {
	line, err := readLine(in)
	if err != nil {
		return Verdict{}, err
	}
	if cause, ok := bytes.CutPrefix(line, []byte("-INVALID_ARGUMENT")); ok {
		return refuse(fmt.Errorf("%w:%s", ErrInvalid, cause)), nil
	}
	if line[0] == '-' {
		return Verdict{}, fmt.Errorf("the daemon said %q", line[1:])
	}
	if string(line) != "*3" {
		return Verdict{}, errProtocol
	}
	if line, err = readLine(in); err != nil {
		return Verdict{}, err
	}
	if v.Allowed = string(line) == ":1"; !v.Allowed && string(line) != ":0" {
		return Verdict{}, errProtocol
	}
	for _, field := range []*string{&v.Reason, &v.RecordID} {
		if *field, err = readString(in); err != nil {
			return Verdict{}, err
		}
	}
	return v, nil
}

func readString(in *bufio.Reader) (string, error) {
	line, err := readLine(in)
	if err != nil {
		return "", err
	}
	size, err := strconv.Atoi(string(line[1:]))
	if line[0] != '$' || err != nil || size < 0 || size > maxField {
		return "", errProtocol
	}
	text, err := in.Peek(size + 2)
	if err != nil {
		return "", err
	}
	if string(text[size:]) != "\r\n" {
		return "", errProtocol
	}
	value := string(text[:size])
	_, err = in.Discard(size + 2)
	return value, err
}

// readLine returns a line that is not empty, valid until the next read.
func readLine(in *bufio.Reader) ([]byte, error) {
	line, err := in.ReadSlice('\n')
	if err != nil {
		return nil, err
	}
	line, ok := bytes.CutSuffix(line, []byte("\r\n"))
	if !ok || len(line) == 0 {
		return nil, errProtocol
	}
	return line, nil
}
