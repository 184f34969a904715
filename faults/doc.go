// Package faults tests three replicas on a three-server cluster, all of them
// real processes, while it breaks them. docs/cluster.md gives the method.
package faults
