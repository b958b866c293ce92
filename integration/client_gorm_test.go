package integration

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"

	"pgseal/integration/internal/harness"
)

type gormPerson struct {
	ID      int64
	Name    string  `gorm:"not null"`
	Email   string  `gorm:"size:254;not null;unique"`
	SSN     *string `gorm:"size:11;index"`
	Notes   string
	Born    *time.Time `gorm:"type:date"`
	Salary  float64    `gorm:"precision:12;scale:2"`
	TaxNo   *int64     `gorm:"uniqueIndex"`
	Photo   []byte
	Profile map[string]string `gorm:"type:jsonb;serializer:json"`
	Token   *string           `gorm:"type:uuid"`
	Seen    *time.Time
	Vip     bool
	Loans   []gormLoan `gorm:"foreignKey:PersonID;constraint:OnDelete:CASCADE"`
}

type gormLoan struct {
	ID       int64
	PersonID int64
	SSN      string `gorm:"size:11"`
	Amount   int
}

func (gormPerson) TableName() string { return "people" }
func (gormLoan) TableName() string   { return "loans" }

func TestClientGORM(t *testing.T) {
	testClient(t, gormMigrate, func(t *testing.T, url string) string {
		app := openGORM(t, url)
		app.write()
		app.bulk()
		app.read()
		return app.String()
	})
}

type gormApp struct {
	*transcript
	db *gorm.DB
}

func openGORM(t *testing.T, url string) gormApp {
	app := gormApp{transcript: &transcript{t: t}}
	db, err := gorm.Open(postgres.Open(url), &gorm.Config{Logger: logger.Discard})
	app.must("connecting", err)
	pool, err := db.DB()
	app.must("connecting", err)
	t.Cleanup(func() { app.must("closing", pool.Close()) })
	app.db = db
	return app
}

func gormMigrate(t *testing.T, url string) string {
	app := openGORM(t, url)
	app.must("AutoMigrate", app.db.AutoMigrate(&gormPerson{}, &gormLoan{}))
	columns, err := app.db.Migrator().ColumnTypes(&gormPerson{})
	app.must("ColumnTypes", err)
	for _, column := range columns {
		declared, _ := column.ColumnType()
		length, _ := column.Length()
		unique, _ := column.Unique()
		app.show(column.Name(), column.DatabaseTypeName(), declared, length, unique)
	}
	app.show("indexes", app.db.Migrator().HasIndex(&gormPerson{}, "SSN"), app.db.Migrator().HasIndex(&gormPerson{}, "TaxNo"))
	return app.String()
}

// did shows a call's outcome, and the value that it filled.
func (app gormApp) did(what string, result *gorm.DB, value any) {
	app.t.Helper()
	app.must(what, result.Error)
	encoded, err := json.Marshal(value)
	app.must(what, err)
	app.show(what, result.RowsAffected, string(encoded))
}

func (app gormApp) write() {
	born := time.Date(1931, 2, 3, 0, 0, 0, 0, time.UTC)
	ada := gormPerson{
		Name: "Ada", Email: "ada@canary.example", SSN: new("900-11-0001"), Notes: "hush-one", Born: &born, Salary: 76543210.5,
		TaxNo: new(int64(876543210981)), Photo: []byte("hush-\x00"), Profile: map[string]string{"k": "hush-json"},
		Token: new("5ec2e7ed-0000-4000-8000-000000000001"), Seen: &born, Vip: true,
		Loans: []gormLoan{{SSN: "900-11-0001", Amount: 10}, {SSN: "900-11-0001", Amount: 20}},
	}
	app.did("Create", app.db.Create(&ada), &ada)
	ada.Notes = "hush-saved"
	app.did("Save", app.db.Save(&ada), nil)

	var bo gormPerson
	app.did("FirstOrCreate", app.db.Attrs(gormPerson{Name: "Bo"}).FirstOrCreate(&bo, gormPerson{Email: "bo@canary.example"}), &bo)
	app.did("Updates", app.db.Model(&bo).Clauses(clause.Returning{}).Updates(map[string]any{"ssn": "900-22-0002", "vip": true}), &bo)

	err := app.db.Create(&gormPerson{Name: "Twin", Email: "ada@canary.example"}).Error
	app.show("duplicate", harness.SQLState(err), err)
}

func (app gormApp) bulk() {
	people := make([]gormPerson, 500)
	for i := range people {
		people[i] = gormPerson{Name: "Bulk", Email: fmt.Sprintf("bulk%d@canary.example", i), SSN: new(fmt.Sprintf("901-00-%04d", i%100))}
	}
	app.did("CreateInBatches", app.db.CreateInBatches(people, 200), people[499].ID)

	again := []gormPerson{{Name: "Bo", Email: "bo@canary.example", Notes: "hush-upsert"}, {Name: "Cy", Email: "cy@canary.example"}}
	onEmail := clause.OnConflict{Columns: []clause.Column{{Name: "email"}}, DoUpdates: clause.AssignmentColumns([]string{"notes"})}
	app.did("OnConflict", app.db.Clauses(onEmail).Create(&again), again[0].ID)
}

func (app gormApp) read() {
	var person gormPerson
	app.did("First", app.db.Preload("Loans").First(&person, "ssn = ?", "900-11-0001"), &person)
	var people []gormPerson
	app.did("IN", app.db.Where("email IN ?", []string{"bo@canary.example", "cy@canary.example"}).Order("id").Find(&people), &people)
	app.did("Joins", app.db.Joins("JOIN loans ON loans.ssn = people.ssn").Order("loans.id").Find(&people), &people)
	var count int64
	app.did("Distinct", app.db.Model(&gormPerson{}).Distinct("ssn").Count(&count), &count)
	var emails []string
	app.did("Pluck", app.db.Model(&gormPerson{}).Where(&gormPerson{SSN: new("901-00-0007")}).Order("id").Pluck("email", &emails), &emails)
	app.did("Delete", app.db.Not(map[string]any{"ssn": []string{"900-11-0001"}}).Delete(&gormPerson{}), nil)
}
