package bus

import "github.com/nats-io/nats-server/v2/server"

// Role is what a client of the embedded server may do. No role may purge, change
// or delete a stream, publish consentd's events, or touch its consumer.
type Role string

// The roles.
const (
	// Router publishes MOs, and reads and publishes MTs.
	Router Role = "router"
	// Events reads the event streams, which hold no number.
	Events Role = "events"
	// Lifecycle publishes what happens to tenants.
	Lifecycle Role = "lifecycle"

	anyRole Role = ""
)

func (r Role) permissions(user string) *server.Permissions {
	publish := &server.SubjectPermission{Deny: []string{
		"consent.>", "dnd.>",
		"$JS.API.STREAM.UPDATE.>", "$JS.API.STREAM.DELETE.>", "$JS.API.STREAM.PURGE.>", "$JS.API.STREAM.MSG.DELETE.>",
		"$JS.API.STREAM.RESTORE.>", "$JS.API.STREAM.PEER.>", "$JS.API.STREAM.LEADER.>", "$JS.API.ACCOUNT.>",
		"$JS.API.CONSUMER.CREATE." + Inbound.Name, // takes the consumer's name from the request, where no rule sees it
		"$JS.API.CONSUMER.DURABLE.CREATE." + Inbound.Name + "." + MOConsumer,
		"$JS.API.CONSUMER.MSG.NEXT.*." + MOConsumer, "$JS.API.CONSUMER.CREATE.*." + MOConsumer + ".>",
		"$JS.ACK.*." + MOConsumer + ".>", "$JS.ACK.*.*.*." + MOConsumer + ".>",
	}}
	for _, verb := range []string{"CREATE", "DELETE", "PAUSE", "RESET", "UNPIN"} {
		publish.Deny = append(publish.Deny, "$JS.API.CONSUMER."+verb+".*."+MOConsumer)
	}
	subscribe := &server.SubjectPermission{}
	switch r {
	case Router:
		// The router sees numbers anyway, so it may use the default inboxes.
		subscribe.Allow = []string{SubjectMT, "_INBOX.>"}
		publish.Allow = append(reading(Outbound), SubjectMO, SubjectMT)
	case Events:
		subscribe.Allow = []string{"consent.>", "dnd.>"}
		publish.Allow = reading(EventStreams()...)
	case Lifecycle:
		publish.Allow = []string{"tenant.lifecycle.>"}
	default:
		return &server.Permissions{Publish: publish}
	}
	// Each user's answers go to inboxes under its own name. With the usual shared
	// prefix, any user could listen to the MOs and MTs that the others fetch.
	subscribe.Allow = append(subscribe.Allow, "_INBOX_"+user+".>")
	return &server.Permissions{Publish: publish, Subscribe: subscribe}
}

// reading returns the subjects that it takes to consume streams.
func reading(streams ...Stream) []string {
	subjects := []string{"$JS.API.INFO", "$JS.API.STREAM.NAMES"}
	for _, s := range streams {
		for _, api := range []string{"STREAM.INFO", "STREAM.MSG.GET", "CONSUMER.CREATE", "CONSUMER.NAMES", "CONSUMER.LIST"} {
			subjects = append(subjects, "$JS.API."+api+"."+s.Name)
		}
		for _, api := range []string{"CREATE", "DURABLE.CREATE", "INFO", "DELETE", "MSG.NEXT"} {
			subjects = append(subjects, "$JS.API.CONSUMER."+api+"."+s.Name+".>")
		}
		subjects = append(subjects, "$JS.ACK."+s.Name+".>", "$JS.ACK.*.*."+s.Name+".>", "$JS.FC."+s.Name+".>")
	}
	return subjects
}
