package main

import (
	"testing"

	"example.com/consus/sim"
	"example.com/consus/sim/simtest"
)

func TestFlawed(t *testing.T) { simtest.Check(t, registerSystem(true), sim.Scenario{}) }

func TestMended(t *testing.T) { simtest.Check(t, registerSystem(false), sim.Scenario{}) }
