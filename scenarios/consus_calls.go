package scenarios

import "example.com/consus/protocol/consus/consusv1"

// These functions wrap each request in a call, which has yet to get its serial and credentials.

func callBegin(r *consusv1.BeginRequest) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Begin{Begin: r}}
}

func callGet(id string, k *consusv1.Key) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Get{Get: &consusv1.GetRequest{Id: id, Table: k.Table, Key: k.Key}}}
}

func callRead(id string, keys ...*consusv1.Key) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Read{Read: &consusv1.ReadRequest{Id: id, Keys: keys}}}
}

func callScan(r *consusv1.ScanRequest) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Scan{Scan: r}}
}

// callMutate is a Put or a Delete.
func callMutate(id string, w *consusv1.Mutation) *consusv1.Call {
	if w.Delete {
		return &consusv1.Call{Request: &consusv1.Call_Delete{Delete: &consusv1.DeleteRequest{Id: id, Table: w.Table, Key: w.Key}}}
	}
	return &consusv1.Call{Request: &consusv1.Call_Put{Put: &consusv1.PutRequest{Id: id, Table: w.Table, Key: w.Key, Value: w.Value}}}
}

func callWrite(id string, writes ...*consusv1.Mutation) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Write{Write: &consusv1.WriteRequest{Id: id, Writes: writes}}}
}

func callCommit(id string, discard bool, writes ...*consusv1.Mutation) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Commit{Commit: &consusv1.CommitRequest{Id: id, DiscardWrites: discard, Writes: writes}}}
}

func callAbort(id string) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Abort{Abort: &consusv1.AbortRequest{Id: id}}}
}

func callKeepAlive(id string) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_KeepAlive{KeepAlive: &consusv1.KeepAliveRequest{Id: id}}}
}

func callOutcome(id string) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Outcome{Outcome: &consusv1.OutcomeRequest{Id: id}}}
}

func callStatus() *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Status{Status: &consusv1.StatusRequest{}}}
}

func callChange(r *consusv1.ChangeRequest) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Change{Change: r}}
}

func callDump(r *consusv1.DumpRequest) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Dump{Dump: r}}
}

func callSnapshot(r *consusv1.SnapshotRequest) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Snapshot{Snapshot: r}}
}

func callChanges(r *consusv1.ChangesRequest) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Changes{Changes: r}}
}

func callDo(r *consusv1.DoRequest) *consusv1.Call {
	return &consusv1.Call{Request: &consusv1.Call_Do{Do: r}}
}
