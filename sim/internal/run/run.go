// Package run puts a system, a scenario's faults and its clients into one engine.World, plays it to
// the end, and judges it.
//
// Invariant: a Result's Replay has the same events as the run itself.
package run

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"example.com/consus/checker"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/scenario"
	"example.com/consus/sim/internal/workload"
)

// Options are ways to watch a run. None of them changes it.
type Options struct {
	// Observe is called for each event, and each thing of note that it causes.
	Observe func(engine.Event)
	// StopAt, if not zero, ends the run after that event. The result is then
	// undecided, and holds the state of each server.
	StopAt int
	// Twice repeats the run, and fails it at the first event that differs.
	Twice bool
}

// directed is a cluster whose clients send each request to the server that the workload picks.
type directed interface{ Directed() error }

type run struct {
	*engine.World
	system  scenario.System
	plan    scenario.Scenario
	setup   scenario.Setup
	cluster scenario.Cluster
	auditor scenario.Auditor // nil unless the cluster is one
	faults  *fault.Injector
	load    *workload.Load
}

// Run is sim.Run.
func Run(ctx context.Context, system scenario.System, s scenario.Scenario, seed uint64, options Options) (*Result, error) {
	plan, err := scenario.Plan(s, system, seed)
	if err != nil {
		return nil, err
	}
	if options.Twice {
		return runTwice(ctx, system, plan, seed, options)
	}
	r, err := build(ctx, system, plan, seed, options)
	if err != nil {
		return nil, err
	}
	hung := r.Play(r.play)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	result := newResult(system, plan, seed)
	if hung {
		result.Verdict, result.Failure = checker.Fail, &engine.Failure{Kind: engine.KindLivelock, Message: "a machine never returned from a step"}
	} else {
		r.conclude(result)
	}
	return result, nil
}

// Struck repeats a run that does not hang. It returns a fault of one message for each that chance lost, delayed or repeated.
func Struck(ctx context.Context, system scenario.System, replay Replay) ([]fault.Fault, error) {
	r, err := build(ctx, system, replay.Scenario, replay.Seed, Options{})
	if err != nil {
		return nil, err
	}
	r.faults.Record()
	if hung := r.Play(r.play); hung {
		return nil, errors.New("the run hangs")
	}
	return r.faults.Struck(), ctx.Err()
}

func build(ctx context.Context, system scenario.System, plan scenario.Scenario, seed uint64, options Options) (r *run, err error) {
	r = &run{system: system, plan: plan, setup: scenario.SetupOf(&plan, system)}
	if r.cluster, err = system.New(r.setup); err != nil {
		return nil, err
	}
	if cluster, ok := r.cluster.(directed); ok {
		if err := cluster.Directed(); err != nil {
			return nil, err
		}
	}
	r.auditor, _ = r.cluster.(scenario.Auditor)
	r.World = engine.New(ctx, r.config(seed, options))
	r.load = workload.New(r.World, r.setting())

	cast := scenario.CastOf(&plan, system)
	for _, m := range cast.Members {
		r.AddServer(m.Name, slices.Index(cast.Datacenters, m.Datacenter), r.cluster.NewServer)
	}
	for _, a := range cast.Clients {
		r.load.AddClient(a.Name, a.Site, a.Tenant, time.Duration(a.From))
	}
	for _, a := range cast.Readers {
		r.load.AddReader(a.Name, a.Site)
	}
	for _, a := range cast.Operators {
		r.load.AddOperator(a.Name, a.Site, a.Order)
	}
	r.Connect()

	r.faults = fault.NewInjector(r.World, scenario.StageOf(&plan, system))
	for _, f := range plan.Faults {
		r.faults.Inject(f)
	}
	if rate := plan.Network.Loss; rate > 0 {
		r.faults.Inject(fault.Fault{Kind: fault.Loss, Target: fault.Everything, Rate: rate})
	}
	if rate := plan.Network.Duplicate; rate > 0 {
		r.faults.Inject(fault.Fault{Kind: fault.Duplicate, Target: fault.Everything, Rate: rate, By: plan.Network.LAN})
	}
	return r, nil
}

// defaultLinger is how many writes a deleted key outlasts, unless the scenario says.
const defaultLinger = 10_000

func (r *run) config(seed uint64, options Options) engine.Config {
	disk, costs := r.plan.Disk, r.plan.Cluster
	config := engine.Config{
		Seed: seed, Delays: scenario.Delays(&r.plan, r.system), Jitter: r.plan.Network.Jitter, Wide: r.setup.Wide, Encode: r.plan.Network.Encode,
		Disk: engine.Disk{
			Sync: time.Duration(disk.Sync), Read: time.Duration(disk.Read), Jitter: disk.Jitter, Throughput: disk.Throughput,
			Skip: time.Duration(disk.Skip), Linger: cmp.Or(disk.Linger, defaultLinger),
		},
		Costs: engine.Costs{Step: time.Duration(costs.Step), Message: time.Duration(costs.Message), Kilobyte: time.Duration(costs.Kilobyte)},
		Drain: time.Duration(r.plan.Drain), StopAt: options.StopAt, Audits: r.audits(),
		Observe: options.Observe, Describe: describer(r.system, r.plan), TxnOf: r.system.TxnOf,
	}
	if r.system.Bounds != nil {
		config.Bounds = r.system.Bounds(r.setup)
	}
	return config
}

func (r *run) setting() workload.Setting {
	setting := workload.Setting{
		Workload: r.plan.Workload, Kind: workload.Find(r.plan.Workload.Kind, r.system.Models), Duration: time.Duration(r.plan.Duration),
		Txns: r.plan.Txns, Tenants: r.setup.Tenants, NewClient: r.cluster.NewClient,
	}
	_, setting.Directs = r.cluster.(directed)
	if r.auditor != nil {
		setting.Version = r.auditor.Version
	}
	if order, ok := r.auditor.(orderAuditor); ok {
		setting.Place = order.Place
	}
	return setting
}

// play runs the load, and then sees the cluster settle: first without whatever
// lasting faults keep broken, and then whole.
func (r *run) play() {
	r.Advance(time.Duration(r.plan.Duration))
	if broken := r.faults.Heal(false); len(broken) > 0 {
		r.settle(broken)
		r.faults.Heal(true)
	}
	r.faults.HauntAll()
	r.settle(nil)
}
