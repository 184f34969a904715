package consent

import (
	"errors"

	"github.com/ghasi/consentd/internal/msisdn"
)

// EachOfTenant visits, in order of hash and from one on, the committed
// subscribers who have a record with a tenant, while visit returns true. The
// Subscriber is valid only during the visit.
func (tx *Tx) EachOfTenant(tenant TenantID, from msisdn.Hash, visit func(*Subscriber) bool) error {
	var s Subscriber
	var bad error
	prefix := key(tenantTag, tenant[:])
	err := tx.store.Scan(prefix, key(tenantTag, tenant[:], from[:]), func(k, _ []byte) bool {
		hash := msisdn.Hash(k[len(prefix):])
		var value []byte
		if value, bad = tx.store.Get(key(subscriberTag, hash[:])); bad == nil {
			bad = s.unmarshal(hash, value, tx.keys)
		}
		return bad == nil && visit(&s)
	})
	return errors.Join(err, bad)
}

// NoteExport records that someone is about to take a copy of a tenant's records.
func (tx *Tx) NoteExport(by Author, tenant TenantID, scope Scope) error {
	return tx.appendBy(by, Payload{Type: RecordsExported, Tenant: tenant, Scope: scope}, Private{})
}
