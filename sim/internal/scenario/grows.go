package scenario

// The kinds of change that System.Grows stands for.
const (
	AddServer     = "add-server"
	RemoveServer  = "remove-server"
	ReplaceServer = "replace-server"
	FailServer    = "fail-server"
	ReviveServer  = "revive-server"
	CreateTenant  = "create-tenant"
	DropTenant    = "drop-tenant"
	CreateTable   = "create-table"
	DropTable     = "drop-table"
	Backup        = "backup"
)

// growing is what Grows meant when it was released, and so never changes.
var growing = []ChangeKind{
	{Name: AddServer, Target: OfDatacenter, Adds: true, Harmless: true, Weight: 3},
	{Name: RemoveServer, Weight: 3},
	{Name: ReplaceServer, Replaces: true, Weight: 2},
	{Name: FailServer},
	{Name: ReviveServer, Undoes: FailServer},
	{Name: CreateTenant},
	{Name: DropTenant, Undoes: CreateTenant},
	{Name: CreateTable, Target: OfName, Harmless: true},
	{Name: DropTable, Target: OfName, Undoes: CreateTable},
	{Name: Backup, Target: OfDatacenter, Harmless: true, Weight: 2},
}

func (s System) changes() []ChangeKind {
	if s.Grows && len(s.Changes) == 0 {
		return growing
	}
	return s.Changes
}

func (s System) hasTenants() bool { return s.Tenants || s.Grows }
