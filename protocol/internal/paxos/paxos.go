// Package paxos holds what every form of Paxos here shares: ballots and quorums.
//
// The forms in its subpackages do not send one message per phase. Each
// participant reports its whole acceptor state, whenever that changes and again
// on a timer. The promise in a report is phase 1A when its leader sends it and
// 1B when anyone else does; the accepted value is 2A and 2B likewise. A leader
// is its own first acceptor, so whatever it proposes is durable before it is
// sent, and no restart can make it propose a second value in one ballot.
package paxos

import "math/bits"

// Ballot is a round number and, in its low byte, the participant that leads it.
type Ballot uint64

// First is the ballot that every acceptor starts in without a phase 1: the
// owner's ballot in a Synod, and the fast ballot in Generalized Paxos.
const First Ballot = 0

// Next returns the ballot of leader in the round after b's.
func (b Ballot) Next(leader int) Ballot { return Ballot(b.Round()+1)<<8 | Ballot(leader) }

// Round counts the take-overs that led to b.
func (b Ballot) Round() int { return int(b >> 8) }

// LedBy reports whether b is a ballot after the first that participant leads.
func (b Ballot) LedBy(participant int) bool { return b != First && int(b&0xff) == participant }

// Majority returns the size of the smallest majority of n.
func Majority(n int) int { return n/2 + 1 }

// Set is a set of participants, numbered from 0 to 31.
type Set uint32

// With returns s and i.
func (s Set) With(i int) Set { return s | 1<<i }

// Has reports whether i is in s.
func (s Set) Has(i int) bool { return s&(1<<i) != 0 }

// Len counts the members of s.
func (s Set) Len() int { return bits.OnesCount32(uint32(s)) }

// MajorityOf reports whether s holds a majority of n.
func (s Set) MajorityOf(n int) bool { return s.Len() >= Majority(n) }

// Blocks reports whether those outside s are too few to be a majority of n.
func (s Set) Blocks(n int) bool { return n-s.Len() < Majority(n) }
