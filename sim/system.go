// Package sim runs any protocol's machines on a simulated network and disks, in
// virtual time, on one thread. A scenario and a seed fix every event of a run.
//
// A run has a load, during which faults strike. Then the faults heal, the
// cluster must drain, and every written key is read back. Package checker
// judges what the clients saw.
//
// A protocol joins by filling in a System, and a Service is the shortest way to its Cluster. Package simcli
// gives it a command line, and package simtest runs it from go test.
//
// The names here stand for those of the packages under internal, whose imports run one way: engine; then
// fault and workload; then scenario; then run; then search and report. The fields of a type are described
// where it is declared, so "go doc example.com/consus/sim/internal/scenario System" shows those of System.
package sim

import (
	"github.com/anishathalye/porcupine"

	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/scenario"
	"example.com/consus/sim/internal/workload"
)

// What a protocol gives the simulator.
type (
	// System is a protocol as the simulator sees it.
	System = scenario.System
	// Shape lists the sizes and the time scale that suit a System.
	Shape = scenario.Shape
	// Knob is a setting of a System.
	Knob = scenario.Knob
	// Setup is what a System needs to know of a scenario.
	Setup = scenario.Setup
	// Member is a server of a run.
	Member = scenario.Member
	// Cluster makes the machines of one run.
	Cluster = scenario.Cluster
	// Auditor checks invariants from outside the machines.
	Auditor = scenario.Auditor
	// Forgetter is an Auditor that also checks what a server keeps only for a time.
	Forgetter = scenario.Forgetter
	// ChangeKind is something that an operator can ask of a System.
	ChangeKind = scenario.ChangeKind
	// ChangeTarget is what the target of a change names.
	ChangeTarget = scenario.ChangeTarget
	// Bounds are the sizes that a System promises to keep to.
	Bounds = engine.Bounds
	// FaultKind is a kind of fault that a System brings.
	FaultKind = fault.Own
	// Model is a workload that a System brings. NewModel makes one.
	Model = workload.Model
	// Turn is what a Model's next operation may depend on.
	Turn = workload.Turn
)

// What a client is asked, and what it answers.
type (
	// Client turns a workload's requests into messages.
	Client = workload.Client
	// Request is one call of a client.
	Request = workload.Request
	// RequestKind is what a Request asks for.
	RequestKind = workload.RequestKind
	// Order is a change, as an operator asks for it.
	Order = workload.Order
	// Reply answers a Request.
	Reply = workload.Reply
	// Status is how a request went.
	Status = workload.Status
	// Pair is a key and its value.
	Pair = workload.Pair
)

// A transaction is Begin, any number of Get, Put, Delete and Scan, and then Commit or Abort. Operate,
// Inquire and Call each stand alone.
const (
	Begin   = workload.Begin
	Get     = workload.Get
	Put     = workload.Put
	Delete  = workload.Delete
	Commit  = workload.Commit
	Abort   = workload.Abort
	Scan    = workload.Scan
	Operate = workload.Operate
	Inquire = workload.Inquire
	Call    = workload.Call
)

// Failed promises that the request had no effect. Unknown does not.
const (
	OK      = workload.OK
	Failed  = workload.Failed
	Unknown = workload.Unknown
)

// The target of a change is a server, a data center, or a name whose meaning is up to the system.
const (
	OfServer     = scenario.OfServer
	OfDatacenter = scenario.OfDatacenter
	OfName       = scenario.OfName
)

// The kinds of change that System.Grows stands for.
const (
	AddServer     = scenario.AddServer
	RemoveServer  = scenario.RemoveServer
	ReplaceServer = scenario.ReplaceServer
	FailServer    = scenario.FailServer
	ReviveServer  = scenario.ReviveServer
	CreateTenant  = scenario.CreateTenant
	DropTenant    = scenario.DropTenant
	CreateTable   = scenario.CreateTable
	DropTable     = scenario.DropTable
	Backup        = scenario.Backup
)

// NewModel returns a workload of a system's own operations. Each reaches a client as the Input of a Call, and
// the history of inputs and Outputs must be linearizable by spec. Its Step gets a nil output for an operation
// whose outcome is unknown. Replay files hold an Input as JSON, so its fields must be exported.
func NewModel[Input any](name string, next func(Turn) Input, spec porcupine.Model) Model {
	return workload.NewModel(name, next, spec)
}
