package main

import (
	"slices"
	"strings"
	"testing"

	"example.com/consus/internal/cli"
)

func TestCommentsLeaveEveryWordThatACommandNeeds(t *testing.T) {
	for text, want := range map[string][]string{
		"# put k v":                   nil,
		" \t#!/usr/bin/env consus":    nil,
		`put k v # it's "not closed`:  {"put", "k", "v"},
		"commit\t#":                   {"commit"},
		`scan "" # everything`:        {"scan", ""},
		"put color #fff":              {"put", "color", "#fff"},
		"put a#b c#":                  {"put", "a#b", "c#"},
		"put # #":                     {"put", "#", "#"},
		"put k # # the value is a #":  {"put", "k", "#"},
		`put k "a # b" # and a third`: {"put", "k", "a # b"},
	} {
		if got, err := parseCommand(text); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q gives %q and %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"put title Issue #12":     "space after the #",
		"put k # the value":       "put KEY VALUE",
		`get k "#" note`:          "get KEY",
		`get "k"# note`:           "bad quoting",
		"gte k # note":            "unknown command",
		"# note\rput k v":         "CR alone",
		"put k v # note\rdel old": "CR alone",
	} {
		if got, err := parseCommand(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %q and %v", text, got, err)
		}
	}
}

func TestScriptsAndOneCallCommandsAtTheirEdges(t *testing.T) {
	newDev(t, "--datacenters", "a")
	t.Run("comments", func(t *testing.T) {
		const script = "# colors\r\nput color #fff # white\r\ncommit # now\r\nexit # early\r\ndel color\r\ncommit\r\n"
		if got := consusWith(t, script, "txn").want(t, 0, "committed"); strings.Count(got.stdout, "\n") != 2 {
			t.Errorf("two commands were answered with %q", got.stdout)
		}
		invoke(t, "get", "color").want(t, 0, "#fff\n")
	})
	t.Run("a negative amount", func(t *testing.T) {
		s := rig{T: t}
		for _, step := range [][2]string{
			{"add n -5", "-5\n"}, {"add n -1 --timeout 1m", "-6\n"}, {"add --timeout 1m n -2", "-8\n"},
			{"add n --timeout 1m -3", "-11\n"}, {"add -- n -4", "-15\n"}, {"add least -9223372036854775808", "-9223372036854775808\n"},
		} {
			if got := s.do("%s", step[0]).want(t, 0); got.stdout != step[1] {
				t.Errorf("%s printed %q", step[0], got.stdout)
			}
		}
		s.do("add least -1").want(t, cli.BadUsage)
	})
	t.Run("versions that there are not", func(t *testing.T) {
		s := rig{T: t}
		for _, read := range []string{"get n", "scan"} {
			s.do("%s --at 0", read).want(t, cli.BadUsage, "no version is 0", "--snapshot")
			s.do("%s --at 18446744073709551615 --timeout 200ms", read).want(t, cli.NoAnswer,
				"version 18446744073709551615 is still in the future", "the newest that this data center has is")
		}
	})
	t.Run("deleting everything", func(t *testing.T) {
		s := rig{T: t}
		s.do("put kept v").want(t, 0)
		for _, bounds := range []string{"--prefix=", "--start=", "--end=", "--start= --end="} {
			s.do("del %s", bounds).want(t, cli.BadUsage, "say --all")
		}
		s.do("del").want(t, cli.BadUsage)
		s.do("del --all=false").want(t, cli.BadUsage)
		s.do("del --all --prefix k").want(t, cli.BadUsage)
		s.do("get kept").want(t, 0)
		s.do("del --all").want(t, 0, "deleted")
		s.do("scan --count --json").want(t, 0, `{"count":0}`)
	})
}
