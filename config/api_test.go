package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestAuthSection(t *testing.T) {
	for _, c := range []struct {
		auth Auth
		want string
	}{
		{Auth{}, "<nil>"},
		{Auth{Issuer: "id", Audience: "sms", JWKSURL: "https://id.example/keys"}, "<nil>"},
		{Auth{Issuer: "id", Audience: "sms", JWKSURL: "http://127.0.0.1:8080/keys"}, "<nil>"},
		{Auth{Issuer: "id", Audience: "sms", JWKSURL: "http://id.example/keys"}, "must be https"},
		{Auth{Issuer: "id", JWKSFile: "keys.json"}, "needs issuer, audience"},
		{Auth{Issuer: "id", Audience: "sms", JWKSFile: "keys.json", Algorithms: []string{"HS256"}}, `"HS256" is not one of`},
		{Auth{RevokedTokens: []string{""}}, "empty"},
	} {
		if err := c.auth.check(); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%+v: got %v, want %s", c.auth, err, c.want)
		}
	}
}

func TestAPISection(t *testing.T) {
	a := API{CallRate: 7}
	if err := a.check(); err != nil || a.CallRate != 7 || a.CheckRate != apiCheckRate {
		t.Errorf("got %+v, %v", a, err)
	}
	if (&API{WriteTimeout: -1}).check() == nil {
		t.Error("a negative time-out was accepted")
	}
}
