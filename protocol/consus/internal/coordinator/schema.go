package coordinator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

func (d draft) createTable(r *consusv1.Table) error {
	t := &wire.Table{Name: r.Name, Tenant: cmp.Or(r.Tenant, cluster.Default), Replication: cmp.Or(r.Replication, d.Replication), Ordered: r.Ordered, Born: d.Epoch}
	for i, split := range r.Splits {
		if t.Splits = append(t.Splits, string(split)); len(split) == 0 || len(split) > maxText || i > 0 && t.Splits[i-1] >= t.Splits[i] {
			return fmt.Errorf("splits must rise, and have 1 to %d bytes each; %.40q does not", maxText, split)
		}
	}
	switch err := checkName("table", r.Name, cluster.TableNamed(d.Config, r.Name) != nil); {
	case err != nil:
		return err
	case !slices.Contains(d.Tenants, t.Tenant):
		return unknown("tenant", t.Tenant)
	case t.Replication > cluster.MaxReplication:
		return fmt.Errorf("replication is 1 to %d, not %d", cluster.MaxReplication, t.Replication)
	case len(t.Splits) > 0 && !t.Ordered:
		return errors.New("only an ordered table has splits")
	case len(t.Splits) >= cluster.MaxPartitions:
		return fmt.Errorf("a table has at most %d splits", cluster.MaxPartitions-1)
	case len(d.Tables) >= maxTables:
		return fmt.Errorf("a cluster has at most %d tables", maxTables)
	}
	for _, tenant := range r.Granted {
		if !slices.Contains(d.Tenants, tenant) {
			return unknown("tenant", tenant)
		}
	}
	t.Granted = slices.Compact(slices.Sorted(slices.Values(r.Granted)))
	t.Id, d.Tables = d.newID(), append(d.Tables, t)
	return nil
}

// dropTable hides a table. It is deleted once the transactions that may use it are closed.
func (d draft) dropTable(name string) error {
	switch t := cluster.TableNamed(d.Config, name); {
	case t == nil:
		return unknown("table", name)
	case name == cluster.Default:
		return errors.New("the default table cannot be dropped")
	default:
		t.Dropped, d.Closing = d.Epoch, d.Epoch
		return nil
	}
}

func (d draft) grant(r *consusv1.Grant, allow bool) error {
	t := cluster.TableNamed(d.Config, r.Table)
	switch {
	case t == nil:
		return unknown("table", r.Table)
	case !slices.Contains(d.Tenants, r.Tenant):
		return unknown("tenant", r.Tenant)
	case t.Tenant == r.Tenant && !allow:
		return fmt.Errorf("table %s belongs to tenant %s", t.Name, t.Tenant)
	}
	if t.Granted = without(t.Granted, r.Tenant); allow {
		t.Granted = append(t.Granted, r.Tenant)
	}
	return nil
}

func without(names []string, name string) []string {
	return slices.DeleteFunc(names, func(other string) bool { return other == name })
}

func (d draft) createTenant(r *consusv1.CreateTenant) error {
	if err := checkName("tenant", r.Name, slices.Contains(d.Tenants, r.Name)); err != nil {
		return err
	}
	tag := cluster.Tag(r.Name)
	if tag == cluster.AdminTag || slices.ContainsFunc(d.Tenants, func(other string) bool { return cluster.Tag(other) == tag }) {
		return fmt.Errorf("the name %s has the same checksum as another tenant's; choose a different one", r.Name)
	}
	if len(d.Tenants) >= maxTenants {
		return fmt.Errorf("a cluster has at most %d tenants", maxTenants)
	}
	for _, name := range r.Servers {
		if s := d.server(name); s == nil {
			return unknown("server", name)
		} else if s.Tenant != cluster.Default {
			return fmt.Errorf("server %s already works for tenant %s", name, s.Tenant)
		}
	}
	d.Tenants = append(d.Tenants, r.Name)
	for _, name := range r.Servers {
		d.server(name).Tenant = r.Name
	}
	for _, name := range r.Servers {
		if err := d.checkDatacenter(d.server(name).Datacenter); err != nil {
			d.disband(r.Name)
			return err
		}
	}
	d.place(r.Name)
	return nil
}

func (d draft) dropTenant(name string) error {
	switch {
	case !slices.Contains(d.Tenants, name):
		return unknown("tenant", name)
	case name == cluster.Default:
		return errors.New("the default tenant cannot be dropped")
	case d.copies(name) > 0:
		return fmt.Errorf("tenant %s has tables; drop them, and wait until the cluster has settled", name)
	}
	d.disband(name)
	return nil
}

// disband hands a tenant's servers back to the default tenant.
func (d draft) disband(tenant string) {
	for _, s := range d.Servers {
		if s.Tenant == tenant {
			s.Tenant = cluster.Default
		}
	}
	d.Tenants = without(d.Tenants, tenant)
	for _, t := range d.Tables {
		t.Granted = without(t.Granted, tenant)
	}
	d.dropPlacements(func(p *wire.Placement) bool { return p.Tenant == tenant })
}
