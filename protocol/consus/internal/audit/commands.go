package audit

import "slices"

// motion is a command of the inner instance, as it is stored: a kind above a DC's three bits.
type motion byte

const (
	commitVote motion = iota << 3
	abortVote
	retraction
)

func (m motion) kind() motion { return m &^ 7 }
func (m motion) dc() int      { return int(m & 7) }
func (m motion) isVote() bool { return m.kind() != retraction }

func (m motion) conflicts(other motion) bool { return m != other && (!m.isVote() || !other.isVote()) }

func motions(packed string) history[motion] { return history[motion](packed) }

// input is a command of a DC's outer instance: a message of the inner one.
type input struct {
	phase              phase
	from               int
	ballot, acceptedIn uint64
	value              string
}

type phase uint32

const (
	phasePropose phase = iota
	phase1A
	phase1B
	phase2A
	phase2B
)

func (in input) motion() motion { return motion(in.value[0]) }
func (in input) isVote() bool   { return in.phase == phasePropose && in.motion().isVote() }

// conflicts is true of any two inputs but those that the paper's four rules let commute.
func (in input) conflicts(other input) bool {
	switch [2]phase{in.phase, other.phase} {
	case [2]phase{phasePropose, phasePropose}:
		return in.motion().conflicts(other.motion())
	case [2]phase{phasePropose, phase2B}:
		return slices.ContainsFunc(motions(other.value), in.motion().conflicts)
	case [2]phase{phase2B, phasePropose}:
		return other.conflicts(in)
	case [2]phase{phase1B, phase1B}:
		return in.ballot != other.ballot
	case [2]phase{phase2B, phase2B}:
		theirs := motions(other.value)
		return !motions(in.value).join(theirs).extends(theirs)
	}
	return true
}

// replay returns the acceptor that a DC is, once it has taken these inputs.
func replay(inputs history[input]) (dc acceptor[motion]) {
	for _, in := range inputs {
		switch in.phase {
		case phasePropose:
			if dc.promised == 0 {
				dc.fast = append(dc.fast, in.motion())
			}
		case phase1A:
			dc.promised = max(dc.promised, in.ballot)
		case phase2A:
			last, value := dc.last(), motions(in.value)
			if in.ballot >= dc.promised && (in.ballot > last.ballot || value.extends(last.value)) {
				dc.accept(in.ballot, value)
			}
		case phase1B, phase2B:
		}
	}
	return dc
}
