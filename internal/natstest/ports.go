package natstest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"syscall"
	"testing"
)

// FreePort returns a loopback port that no other test is given until this one ends.
// It lies below the range that the kernel gives out, so no outgoing connection takes it.
func FreePort(t testing.TB) int {
	t.Helper()
	port, release := claimPort()
	t.Cleanup(release)
	if port == 0 {
		t.Fatal("found no free port")
	}
	return port
}

// FreeAddress is FreePort with its host, claimed until the process ends. If it
// finds no port, nothing can be reached at the address.
func FreeAddress() string {
	port, _ := claimPort()
	return fmt.Sprint("127.0.0.1:", port)
}

// claimPort finds a free TCP port and binds the UDP port of that number. Tests in
// every process see the claim, also while the server is yet to start, or restarts.
func claimPort() (port int, release func()) {
	const first, count = 10000, 22000
	for range 100 {
		claim, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0)
		if err != nil {
			break
		}
		port, release = first+rand.N(count), func() { _ = syscall.Close(claim) }
		if syscall.Bind(claim, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port}) == nil {
			if l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
				_ = l.Close()
				return port, release
			}
		}
		release()
	}
	return 0, func() {}
}
