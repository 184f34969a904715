package config

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"path/filepath"
	"time"
)

// defaultKeep lets a replica that was away for a day catch up without a snapshot.
const defaultKeep = 24 * time.Hour

// Ledger is the upkeep of the log.
type Ledger struct {
	// Keep is how long a block stays in the stream, at least.
	Keep time.Duration `yaml:"keep"`
}

func (l *Ledger) check() error {
	if l.Keep = cmp.Or(l.Keep, defaultKeep); l.Keep < 0 {
		return errors.New("ledger.keep must be above 0")
	}
	return nil
}

// Audit is when the chain is verified, and where old entries go.
type Audit struct {
	// The schedules are cron expressions, read in TimeZone.
	VerifySchedule  string `yaml:"verify_schedule"`
	ArchiveSchedule string `yaml:"archive_schedule"`
	TimeZone        string `yaml:"time_zone"`
	// ArchiveAfter is the age at which an entry moves. Zero means 13 months.
	ArchiveAfter time.Duration `yaml:"archive_after"`
	Archive      Archive       `yaml:"archive"`
}

// Archive is a directory or a bucket. Every replica must be able to read it.
type Archive struct {
	Dir string `yaml:"dir" path:"true"`
	S3  S3     `yaml:"s3"`
}

// S3 is a bucket of an S3-compatible service.
type S3 struct {
	Endpoint  string `yaml:"endpoint"`
	Region    string `yaml:"region"`
	Bucket    string `yaml:"bucket"`
	Prefix    string `yaml:"prefix"`
	AccessKey string `yaml:"access_key"`
	SecretKey string `yaml:"secret_key"`
}

func (a *Audit) check(c *Config) error {
	if err := checkZone("audit.time_zone", &a.TimeZone); err != nil {
		return err
	}
	if err := cmp.Or(
		checkSchedule("audit.verify_schedule", &a.VerifySchedule, "0 2 * * *", a.TimeZone),
		checkSchedule("audit.archive_schedule", &a.ArchiveSchedule, "30 2 * * *", a.TimeZone),
	); err != nil {
		return err
	}
	if a.ArchiveAfter < 0 {
		return errors.New("audit.archive_after must be above 0")
	}
	s3 := a.Archive.S3
	if s3 == (S3{}) {
		// Replicas do not share a data directory, so a cluster has no default.
		if c.NATS.URL == "" {
			a.Archive.Dir = cmp.Or(a.Archive.Dir, filepath.Join(c.DataDir, "archive"))
		}
		return nil
	}
	if a.Archive.Dir != "" || s3.Bucket == "" || s3.AccessKey == "" || s3.SecretKey == "" {
		return errors.New("audit.archive is either a dir, or s3 with endpoint, bucket, access_key and secret_key")
	}
	u, err := url.Parse(s3.Endpoint)
	if err != nil || u.Host == "" || u.Scheme != "https" && (u.Scheme != "http" || !net.ParseIP(u.Hostname()).IsLoopback()) {
		return errors.New("audit.archive.s3.endpoint must be an https URL, or http on a loopback address")
	}
	return nil
}
