package sim

import (
	"math/rand/v2"

	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/scenario"
	"example.com/consus/sim/internal/workload"
	"example.com/consus/sim/tomlfile"
)

// A scenario and its parts. docs/simulator.md describes each field under its TOML name.
type (
	// Scenario is everything about a run but its seed.
	Scenario = scenario.Scenario
	// Topology names the data centers, which all have the same size.
	Topology = scenario.Topology
	// Network holds delays and background faults.
	Network = scenario.Network
	// Disk holds the time that a healthy disk takes.
	Disk = scenario.Disk
	// Tenant takes a share of the servers and clients.
	Tenant = scenario.Tenant
	// Workload is what the clients do.
	Workload = workload.Workload
	// Txn is one scripted transaction.
	Txn = workload.Txn
	// Change is something that an operator asks for.
	Change = workload.Change
	// Step is one operation of a workload's transaction, for those who run it elsewhere.
	Step = workload.Step
	// Fault is one thing that goes wrong.
	Fault = fault.Fault
	// Duration is written in a scenario as text, such as "50ms".
	Duration = tomlfile.Duration
)

// DefaultTenant has the servers and clients that no other tenant takes.
const DefaultTenant = workload.DefaultTenant

// Defaults returns the scenario that an empty file stands for, unless its system has a Shape or other workloads.
func Defaults() Scenario { return scenario.Defaults() }

// Parse reads a scenario file, and finds the system that it names. The first
// system is the default. Errors name the file, the line and the cause.
func Parse(name string, data []byte, systems ...System) (System, Scenario, error) {
	return scenario.Parse(name, data, systems...)
}

// Transactions returns a source of a workload's transactions over keys 0 to keys-1. A
// negative skew stands for the workload's own.
func Transactions(kind string, keys int, skew float64) (func(*rand.Rand) []Step, error) {
	return workload.Transactions(kind, keys, skew)
}
