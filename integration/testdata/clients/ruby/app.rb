# Active Record, with its migrator and its schema dump.
require "active_record"

ActiveRecord::Base.establish_connection(ENV.fetch("DATABASE_URL"))
ActiveRecord::Migration.verbose = false

class CreatePeople < ActiveRecord::Migration[6.1]
  def change
    create_table :people do |t|
      t.text :name, null: false
      t.string :email, limit: 254, index: { unique: true }
      t.string :ssn, limit: 11, index: true
      t.text :notes
      t.date :born
      t.decimal :salary, precision: 12, scale: 2
    end
    create_table :loans do |t|
      t.references :person, foreign_key: true
      t.string :ssn, limit: 11
      t.integer :amount
    end
  end
end

class ExtendPeople < ActiveRecord::Migration[6.1]
  disable_ddl_transaction!

  def change
    change_table :people, bulk: true do |t|
      t.bigint :tax_no
      t.binary :photo
      t.jsonb :profile
      t.uuid :token
      t.column :seen, :timestamptz
      t.boolean :vip
    end
    change_column_null :people, :email, false
    change_column :loans, :ssn, :string, limit: 11, null: false
    add_index :loans, %i[ssn amount], unique: true, algorithm: :concurrently
    add_index :people, :born
    remove_index :people, :born
  end
end

class Person < ActiveRecord::Base
  has_many :loans, dependent: :destroy
  validates :email, uniqueness: { case_sensitive: false }
end

class Loan < ActiveRecord::Base
  belongs_to :person
end

def show(what, value)
  puts "#{what} #{value.inspect}"
end

def migrate
  connection = ActiveRecord::Base.connection
  migrations = [CreatePeople.new("CreatePeople", 1), ExtendPeople.new("ExtendPeople", 2)]
  show "ran", ActiveRecord::Migrator.new(:up, migrations, connection.schema_migration).migrate.map(&:name)
  ActiveRecord::SchemaDumper.dump(connection, $stdout)
end

def write
  ada = Person.create!(
    name: "Ada", email: "ada@canary.example", ssn: "900-11-0001", notes: "hush-it's två", born: Date.new(1931, 2, 3),
    salary: "76543210.5", tax_no: 876_543_210_981, photo: "hush-\x00\xff".b, profile: { k: "hush-json" },
    token: "5ec2e7ed-0000-4000-8000-000000000001", seen: Time.utc(1935, 6, 7, 8, 9, 10), vip: true
  )
  [10, 20].each { |amount| ada.loans.create!(ssn: ada.ssn, amount: amount) }
  ada.update!(notes: "hush-saved")
  show "reloaded", ada.reload.attributes
  show "find_or_create_by", Person.find_or_create_by!(email: "bo@canary.example") { |bo| bo.name = "Bo" }.id

  twin = Person.new(name: "Twin", email: ada.email)
  show "valid", twin.valid?
  begin
    twin.save!(validate: false)
  rescue ActiveRecord::RecordNotUnique => e
    show "duplicate", [PG::PG_DIAG_SQLSTATE, PG::PG_DIAG_CONSTRAINT_NAME].map { |field| e.cause.result.error_field(field) }
  end

  rows = (0...500).map { |i| { name: "Bulk", email: "bulk#{i}@canary.example", ssn: format("901-00-%04d", i % 100), born: ada.born } }
  show "insert_all", Person.insert_all(rows).length
  show "upsert_all", Person.upsert_all([{ name: "Bo", email: "bo@canary.example", ssn: "900-22-0002" }], unique_by: :email).rows
end

def read
  people = Person.order(:id)
  7.times { |i| show "find_by", Person.find_by(email: "bulk#{i}@canary.example").ssn }
  show "in", people.where(ssn: ["900-11-0001", "900-22-0002", nil]).pluck(:email)
  show "not", people.where.not(ssn: "900-11-0001").count
  show "fragment", people.where("ssn = ? OR tax_no = ?", "900-22-0002", 876_543_210_981).ids
  show "exists", Person.exists?(born: Date.new(1931, 2, 3), token: "5ec2e7ed-0000-4000-8000-000000000001")
  show "subquery", people.where(ssn: Loan.select(:ssn)).pluck(:name)
  show "distinct", people.joins(:loans).distinct.map(&:email)
  show "eager_load", people.eager_load(:loans).where(loans: { ssn: "900-11-0001" }).first.loans.map(&:ssn)
  show "group", Loan.group(:ssn).sum(:amount)
  show "count distinct", Person.distinct.count(:ssn)
  show "update_all", Person.where(ssn: "901-00-0007").update_all(notes: "hush-all")
  show "destroy_by", Person.destroy_by(ssn: "900-11-0001").map(&:id)
end

if ARGV.first == "migrate"
  migrate
else
  write
  read
end
