// The API's answers, as far as the page reads them, and the vendored libraries' globals.
declare const preact: typeof import("preact");
declare const preactHooks: typeof import("preact/hooks");
declare const htm: typeof import("htm").default;

type Role = "sample" | "population" | "areas" | "neighbours" | "benchmark";
type Column = { name: string; type: string; missing: number; distinct: number | null };
type Dataset = {
  id: string;
  name: string;
  rows: number;
  created_at: string;
  columns: Column[];
  detected: { format: string; notes: string[]; options?: Record<string, unknown>; [guess: string]: any };
};
type Tables = Partial<Record<Role, Dataset>>;
type JobRequest = { columns: Record<string, any>; [field: string]: any };
type Fault = { code: string; detail: string; field?: string | null };
type Job = {
  id: string;
  status: string;
  stage: string;
  progress: number;
  created_at: string;
  error: (Fault & { errors: Fault[] }) | null;
  request: JobRequest;
};
type Summary = {
  title: string;
  tone: string;
  verdict: string;
  levels: string[];
  keys: Record<string, string[]>;
  subgroups: string[];
};
type Row = { area: string; quality: string | null; [column: string]: any };
type Places = { areas: string[]; points: number[][]; spherical: boolean; outlines: number[][][][] | null };

// The form.
type Schemas = Record<string, any>;
type Asked = { question?: string; source: string };
/** A field of the request: its schema's `x-form`, and what follows from the schema. */
type FormField = {
  path: string;
  title: string;
  kind: string;
  part: string;
  forms: any[];
  items: any[];
  values: any[];
  holder?: FormField;
  role?: Role;
  choices?: [string, string][];
  [hint: string]: any;
};
type Draft = {
  request: JobRequest;
  /** By path, what has left the request because it does not apply just now. */
  aside: Record<string, any>;
  guessed: string[];
  chosen: string[];
  /** Whether guessing is over, as it is for a request that was typed or taken from a job. */
  settled?: boolean;
  /** That of the other source. */
  other?: Draft;
};
/** A dataset is null if it has been deleted. */
type Known = { schemas: Schemas; datasets: Record<string, Dataset | null> };
type UploadStatus = "busy" | "unapplied" | "failed" | undefined;
type FormState = {
  draft: Draft;
  datasets: Known["datasets"];
  uploads: Record<string, UploadStatus>;
  unread?: { text: string; fault: string };
};
/** What has come of pressing Estimate. */
type Attempt = { waiting?: JobRequest; awaited?: string[]; changed?: JobRequest; tried?: object; sending?: boolean };
type Slots = {
  datasets: Known["datasets"];
  take: (path: string, dataset: Dataset | undefined) => void;
  forget: (id: string) => void;
  report: (path: string, status: UploadStatus) => void;
};
type FormView = {
  request: JobRequest;
  asked: Asked;
  tables: Tables;
  fields: FormField[];
  shown: FormField[];
  methods: any[];
  guessed: string[];
  slots: Slots;
  edit: (changes: Record<string, unknown>, found?: Known["datasets"]) => void;
  faultsAt: (path: string) => string[];
  isGuess: (path: string) => boolean;
};
