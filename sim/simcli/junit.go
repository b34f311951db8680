package simcli

import (
	"encoding/xml"
	"fmt"
	"io"
	"strings"
	"time"

	"example.com/consus/checker"
	"example.com/consus/internal/cli"
	"example.com/consus/sim"
)

type junitSuite struct {
	XMLName  xml.Name    `xml:"testsuite"`
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Errors   int         `xml:"errors,attr"`
	Time     string      `xml:"time,attr"`
	Cases    []junitCase `xml:"testcase"`
}

type junitCase struct {
	Class   string        `xml:"classname,attr"`
	Name    string        `xml:"name,attr"`
	Failure *junitProblem `xml:"failure"`
	Error   *junitProblem `xml:"error"`
	Output  string        `xml:"system-out,omitempty"`
}

type junitProblem struct {
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

// writeJUnit writes the same cases whatever was found, so that a CI system can follow each from run to run.
func (f *fuzzer) writeJUnit(w io.Writer, s *sim.Summary, took time.Duration) error {
	var unfinished, unreached *junitProblem
	if why := unfinishedCampaign(s); why != nil {
		unfinished = &junitProblem{Message: why.Error()}
	}
	suite := junitSuite{Name: f.Command + " fuzz " + f.scenario, Time: fmt.Sprintf("%.3f", took.Seconds()), Cases: []junitCase{
		{Name: "no seed fails", Failure: f.problem(s, checker.Fail)},
		{Name: "every seed is decided", Error: f.problem(s, checker.Undecided)},
		{Name: "the campaign runs to its end", Error: unfinished, Output: fmt.Sprintf("%d of %d seeds passed", s.Runs-s.Failed-s.Undecided, s.Runs)},
	}}
	if len(s.Unreached) > 0 {
		unreached = &junitProblem{Message: "never reached: " + cli.ListOrNone(s.Unreached)}
	}
	if f.everyProbe {
		suite.Cases = append(suite.Cases, junitCase{Name: "every probe", Failure: unreached})
	}
	for i, c := range suite.Cases {
		suite.Cases[i].Class = f.scenario
		suite.Tests++
		if c.Failure != nil {
			suite.Failures++
		}
		if c.Error != nil {
			suite.Errors++
		}
	}
	text, err := xml.MarshalIndent(suite, "  ", "  ")
	if err == nil {
		_, err = fmt.Fprintf(w, "%s<testsuites>\n%s\n</testsuites>\n", xml.Header, text)
	}
	return err
}

// problem holds every finding with a verdict, or is nil if there is none.
func (f *fuzzer) problem(s *sim.Summary, verdict checker.Verdict) *junitProblem {
	var causes, texts []string
	for _, finding := range s.Findings {
		if finding.Verdict == verdict {
			causes, texts = append(causes, finding.Cause), append(texts, f.explain(finding))
		}
	}
	if causes == nil {
		return nil
	}
	return &junitProblem{strings.Join(causes, "; "), strings.Join(texts, "\n\n")}
}
