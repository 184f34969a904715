package clustertest

import (
	"context"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ghasi/consentd/internal/natstest"
	"github.com/ghasi/consentd/internal/testbed"
)

// Cluster is three servers and three replicas, which end with the test.
type Cluster struct {
	Servers  Servers
	Replicas []*Replica
	// JS is a client that reaches the servers through no proxy. Start sets it.
	JS jetstream.JetStream

	t testing.TB
}

// Replica is a daemon on the cluster.
type Replica struct {
	*testbed.Daemon
	// Links carry its connections to the servers, if proxied.
	Links []*Proxy
}

// New prepares a cluster whose replicas have these YAML settings, and starts nothing.
func New(t testing.TB, opts Options, settings string) *Cluster {
	t.Helper()
	dir := t.TempDir()
	servers, err := NewServers(dir, opts)
	t.Cleanup(func() {
		servers.Close()
		for _, s := range servers {
			if log := s.Log(); t.Failed() {
				t.Logf("the log of %s ends:\n%s", s.Name, log[max(0, len(log)-3000):])
			}
		}
	})
	c := &Cluster{Servers: servers, t: t}
	c.must(err)
	for range Size {
		r, urls := &Replica{Daemon: testbed.New(t, settings)}, []string{}
		for _, s := range servers {
			address := s.Address
			if opts.Proxied {
				p, err := NewProxy(address)
				c.must(err)
				t.Cleanup(p.Close)
				r.Links, address = append(r.Links, p), p.Address
			}
			urls = append(urls, "nats://"+address)
		}
		r.On(strings.Join(urls, ","), filepath.Join(dir, "secrets.json"))
		c.Replicas = append(c.Replicas, r)
	}
	return c
}

// Start starts the servers, and then all replicas at once, so that they race to
// create the streams. It waits until they are ready.
func (c *Cluster) Start(client ...nats.Option) *Cluster {
	c.t.Helper()
	c.must(c.Servers.Start())
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Minute)
	defer cancel()
	js, err := c.Servers.Connect(ctx, client...)
	c.must(err)
	c.JS = js
	c.t.Cleanup(js.Conn().Close)
	for _, r := range c.Replicas {
		r.Launch()
	}
	for _, r := range c.Replicas {
		r.AwaitReady()
	}
	return c
}

// Stream returns a stream's description, once its leader gives one.
func (c *Cluster) Stream(name string) (info *jetstream.StreamInfo) {
	c.t.Helper()
	natstest.Eventually(c.t, name+" has a leader", func() bool {
		ctx, cancel := context.WithTimeout(c.t.Context(), time.Second)
		defer cancel()
		stream, err := c.JS.Stream(ctx, name)
		if err == nil {
			info = stream.CachedInfo()
		}
		return err == nil && info.Cluster.Leader != ""
	})
	return info
}

// Leader returns the server that leads a stream.
func (c *Cluster) Leader(stream string) *Server {
	c.t.Helper()
	name := c.Stream(stream).Cluster.Leader
	for _, s := range c.Servers {
		if s.Name == name {
			return s
		}
	}
	c.t.Fatalf("%s is led by %s, which is not in the cluster", stream, name)
	return nil
}

func (c *Cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}
