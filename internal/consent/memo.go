package consent

// memo is what the rules work out once in a Tx, and not once for each entry.
type memo struct {
	series map[Topic]series
	raised []InForce
	days   map[tenantDay]*Daily
}
