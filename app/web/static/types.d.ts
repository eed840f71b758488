// The API's answers, as far as the page reads them, and the vendored libraries' globals.
declare const preact: typeof import("preact");
declare const preactHooks: typeof import("preact/hooks");
declare const htm: typeof import("htm").default;

type Role = "sample" | "population" | "areas" | "neighbours";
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
type Fault = { code: string; detail: string };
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
