package role

// The rare paths of the protocol. The simulator counts visits to each.
const (
	ProbeWound            = "wound"       // a lock holder gave way to a higher rank
	ProbeExpiry           = "expiry"      // a group gave up waiting
	ProbeIdleClient       = "idle-client" // a gateway gave up on its client
	ProbeCutOff           = "commit-refused-when-cut-off"
	ProbeLogGap           = "log-gap"              // a member missed an entry
	ProbeStaleVersion     = "stale-version"        // the check under locks failed
	ProbeImplicitWrite    = "implicit-write"       // a read in a log repaired a replica
	ProbeSynodTakeover    = "synod-takeover"       // a real phase 1 on a member's instance
	ProbeGroupBallot      = "classic-ballot-outer" // inside a group
	ProbeDatacenterBallot = "classic-ballot-inner" // across data centers
	ProbeRetraction       = "retraction"
	ProbeTwoDelays        = "two-delay-outcome" // decided before it was chosen
	ProbeLogForwarded     = "log-forwarded"     // by a data center other than the origin
	ProbeUnlockedApply    = "apply-without-vote"
	ProbeResumed          = "resumed-after-crash"
	ProbeOutcomeQuery     = "outcome-query"
	ProbeTooOld           = "outcome-too-old"
	ProbeVeto             = "outcome-by-veto" // other data centers decided it without the origin
	ProbeUnvouchedID      = "unvouched-id"    // a query named an id whose gateway is silent
	ProbeSkippedIDs       = "ids-skipped"     // a gateway moved past an id that others had ruled out
	ProbeBelowWatermark   = "born-below-mark"
	ProbeForgottenTxn     = "forgotten-while-running"
	ProbeOrphanLock       = "orphan-lock"
	ProbeLateLock         = "late-lock"
	ProbeRefresh          = "refresh"
	ProbeReservation      = "reservation-wait"
	ProbePlea             = "plea"               // a transaction that keeps losing asked every data center for its keys
	ProbeFutile           = "reservation-futile" // it was ended, because younger writes kept committing
	ProbeValidationWait   = "validation-wait"
	ProbeReadRefused      = "validation-refused"
	ProbeLockedRead       = "read-only-with-locks"
	ProbeShed             = "shed"                    // a gateway had no room for a transaction
	ProbeYield            = "background-yields"       // to commits
	ProbeWithheld         = "values-withheld"         // a read learned their sizes before it asked for them
	ProbeLoadedForHistory = "value-loaded-for-backup" // as it was overwritten, for snapshots of any kind
	ProbeCanary           = "canary"                  // a gateway checked that commits work
	ProbeSliced           = "request-in-slices"       // a replica took several steps over it
	ProbeSyncRepair       = "background-repair"

	ProbeFallBack     = "cheap-path-left"
	ProbeHedge        = "hedge"         // for the silence of a server that it needed
	ProbeSilentLane   = "silent-lane"   // a worker locked a whole quorum in its place
	ProbeLogShared    = "log-shared"    // with the members that had been idle
	ProbePeekDeclined = "peek-declined" // a transaction took its locks after all
	ProbeLateLocks    = "slow-transaction-locks"
	ProbeNewFormat    = "format-turned-on"

	ProbeEarlyMessage      = "message-before-its-configuration"
	ProbeCoordinatorBallot = "coordinator-ballot"
	ProbeConfigRecovered   = "configuration-recovered" // from an earlier ballot
	ProbeChangeRefused     = "change-refused"
	ProbeSilenceTag        = "tagged-for-silence"
	ProbeWrongTag          = "tag-withdrawn"
	ProbeFenced            = "fenced" // a transaction's epoch was closing
	ProbeLapsed            = "lapsed" // one of its groups was gone
	ProbeRelock            = "relock" // its replicas changed as it executed
	ProbeOutdatedSurvey    = "outdated-survey"
	ProbeMoveCancelled     = "move-cancelled"
	ProbeCopyResumed       = "copy-resumed"
	ProbeRebuild           = "copy-from-other-datacenters"
	ProbePurge             = "old-copy-deleted"
	ProbeTableGone         = "table-dropped"
	ProbeTombstoneDropped  = "tombstone-dropped"
	ProbeSweptRecord       = "record-from-before-the-sweep"
	ProbeOutlived          = "outlived-its-tombstones"
	ProbeRangeWait         = "range-lock-wait"
	ProbePhantom           = "range-changed"
	ProbeStride            = "scan-took-another-stride"
	ProbeStridesSpent      = "scan-ran-out-of-strides"
	ProbeOmitted           = "tombstones-omitted"
	ProbeBehindOmitted     = "behind-an-omitted-tombstone"
	ProbeLateInSnapshot    = "late-write-in-snapshot"
	ProbeBackupAbandoned   = "backup-abandoned"

	ProbeBelowReadMark = "write-below-a-read-mark"
	ProbeMarksMerged   = "read-marks-merged"      // there were too many to keep apart
	ProbeGuarded       = "read-waits-for-a-retry" // of a writer that a read mark had failed
	ProbeVersionFenced = "version-fenced"
	ProbeSealHeld      = "seal-held" // for a new group, or for a version that the client has seen
	ProbeMended        = "history-mended"
	ProbeSkipped       = "history-skipped" // a replica was further behind than others keep it
	ProbeGapFilled     = "history-moved"
	ProbeRecordsListed = "old-records-listed"
	ProbeOlderRead     = "overwritten-version-read"
	ProbeRecallMoved   = "snapshot-read-elsewhere"
	ProbeVersionTooOld = "version-too-old"
	ProbeWatchBehind   = "watch-catches-up"
	ProbeSharedAdd     = "adds-shared"
	ProbeKeyExpired    = "key-expired"

	ProbeDatacenterAdmitted = "datacenter-admitted"
	ProbeDatacenterRetired  = "datacenter-retired"
	ProbeJoinCalledOff      = "join-called-off"
	ProbeShiftEnded         = "shift-ended"
	ProbeVotersChanged      = "voters-changed" // between the beginning of a transaction and its call to commit
)

// Counts for operators, of paths that are not rare. Each is a family and a label.
const (
	CountFastOutcome    = "ballot:fast"
	CountClassicOutcome = "ballot:classic"
	CountCheapPath      = "path:cheap"
	CountFullPath       = "path:full"
	CountKeyWait        = "wait:key"
	CountRangeWait      = "wait:range"

	AbortConflict      = "abort:conflict"
	AbortStaleRead     = "abort:stale-read"
	AbortClient        = "abort:client"
	AbortRequest       = "abort:bad-request"
	AbortLimit         = "abort:limit"
	AbortTimeout       = "abort:timeout"
	AbortOverload      = "abort:overload"
	AbortConfiguration = "abort:configuration"
)

// Counts lists every count.
func Counts() []string {
	return []string{
		CountFastOutcome, CountClassicOutcome, CountCheapPath, CountFullPath, CountKeyWait, CountRangeWait,
		AbortConflict, AbortStaleRead, AbortClient, AbortRequest, AbortLimit, AbortTimeout, AbortOverload, AbortConfiguration,
	}
}

// Probes lists every probe.
func Probes() []string {
	return []string{
		ProbeWound, ProbeExpiry, ProbeIdleClient, ProbeCutOff, ProbeLogGap, ProbeStaleVersion, ProbeImplicitWrite,
		ProbeSynodTakeover, ProbeGroupBallot, ProbeDatacenterBallot, ProbeRetraction, ProbeTwoDelays,
		ProbeLogForwarded, ProbeUnlockedApply, ProbeResumed, ProbeOutcomeQuery, ProbeTooOld, ProbeBelowWatermark,
		ProbeVeto, ProbeUnvouchedID, ProbeSkippedIDs, ProbeShed, ProbeYield, ProbeSliced, ProbeCanary, ProbeWithheld, ProbeLoadedForHistory,
		ProbeForgottenTxn, ProbeOrphanLock, ProbeLateLock, ProbeRefresh, ProbeReservation, ProbePlea,
		ProbeFutile, ProbeValidationWait, ProbeReadRefused, ProbeLockedRead, ProbeSyncRepair,
		ProbeEarlyMessage, ProbeCoordinatorBallot, ProbeConfigRecovered, ProbeChangeRefused, ProbeSilenceTag, ProbeWrongTag,
		ProbeFenced, ProbeLapsed, ProbeRelock, ProbeOutdatedSurvey, ProbeMoveCancelled, ProbeCopyResumed, ProbeRebuild,
		ProbePurge, ProbeTableGone, ProbeTombstoneDropped, ProbeSweptRecord, ProbeOutlived, ProbeRangeWait, ProbePhantom,
		ProbeStride, ProbeStridesSpent, ProbeOmitted, ProbeBehindOmitted,
		ProbeLateInSnapshot, ProbeBackupAbandoned,
		ProbeFallBack, ProbeHedge, ProbeSilentLane, ProbeLogShared, ProbePeekDeclined, ProbeLateLocks, ProbeNewFormat,
		ProbeBelowReadMark, ProbeMarksMerged, ProbeGuarded, ProbeVersionFenced, ProbeSealHeld, ProbeMended, ProbeSkipped, ProbeGapFilled,
		ProbeRecordsListed, ProbeOlderRead, ProbeRecallMoved, ProbeVersionTooOld, ProbeWatchBehind, ProbeSharedAdd, ProbeKeyExpired,
		ProbeDatacenterAdmitted, ProbeDatacenterRetired, ProbeJoinCalledOff, ProbeShiftEnded, ProbeVotersChanged,
	}
}
