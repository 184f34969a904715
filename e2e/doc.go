// Package e2e tests the real binary, as its users meet it.
package e2e
